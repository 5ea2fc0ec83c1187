// Package logging puts every log of the process under one level and in one
// format: go-log's, libp2p's and pubsub's through gologshim, and the standard
// library's, where quic-go warns about its buffers.
package logging

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"strings"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
	"go.uber.org/zap/zapcore"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
)

// Setup sends all logs to w. format is "text" or "json". levels is a level for
// everything, then any exceptions by the start of a logger's name, such as
// "error,mbrb=info".
func Setup(w io.Writer, levels, format string) error {
	core, err := newCore(w, format)
	if err != nil {
		return err
	}
	config, err := parseLevels(levels)
	if err != nil {
		return err
	}
	golog.SetupLogging(config)
	golog.SetPrimaryCore(core)
	gologshim.SetDefaultHandler(golog.SlogHandler())
	slog.SetDefault(slog.New(golog.SlogHandler()).With("logger", "stdlog"))
	return nil
}

func parseLevels(levels string) (golog.Config, error) {
	config := golog.Config{Level: golog.LevelError, SubsystemLevels: map[string]golog.LogLevel{}}
	for setting := range strings.SplitSeq(levels, ",") {
		prefix, name, exception := strings.Cut(strings.TrimSpace(setting), "=")
		if !exception {
			name = prefix
		}
		level, err := golog.Parse(strings.ToLower(name))
		if err != nil {
			return config, fmt.Errorf("unknown log level %q (the levels are debug, info, warn and error)", name)
		}
		if !exception {
			config.Level = level
			continue
		}
		config.SubsystemLevels[prefix] = level
		for _, system := range golog.GetSubsystems() {
			if strings.HasPrefix(system, prefix) {
				config.SubsystemLevels[system] = level
			}
		}
	}
	return config, nil
}

func newCore(w io.Writer, format string) (zapcore.Core, error) {
	config := zapcore.EncoderConfig{
		TimeKey: "ts", LevelKey: "level", NameKey: "logger", MessageKey: "msg",
		EncodeTime:       zapcore.ISO8601TimeEncoder,
		EncodeLevel:      zapcore.LowercaseLevelEncoder,
		EncodeDuration:   zapcore.StringDurationEncoder,
		ConsoleSeparator: "  ",
	}
	var encoder zapcore.Encoder
	switch format {
	case "json":
		encoder = zapcore.NewJSONEncoder(config)
	case "text":
		config.EncodeLevel = zapcore.CapitalLevelEncoder
		encoder, w = zapcore.NewConsoleEncoder(config), escaper{w}
	default:
		return nil, fmt.Errorf("unknown log format %q (the formats are text and json)", format)
	}
	return zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), zapcore.DebugLevel), nil
}

// escaper keeps each entry to one harmless line, whatever a peer put in it.
type escaper struct{ io.Writer }

func (e escaper) Write(entry []byte) (int, error) {
	_, err := e.Writer.Write(append(terminal.AppendEscaped(nil, bytes.TrimSuffix(entry, []byte("\n"))), '\n'))
	return len(entry), err
}
