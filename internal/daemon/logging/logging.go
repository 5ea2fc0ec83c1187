// Package logging puts every log of the process under one level and in one
// format: go-log's, libp2p's and pubsub's through gologshim, and the standard
// library's, where quic-go warns about its buffers.
package logging

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"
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
	filter, err := parseLevels(levels)
	if err != nil {
		return err
	}
	// libp2p's loggers register at their first use, so their levels cannot be set by name
	// here. Every logger passes on what any is wanted for, and the core decides.
	filter.Core = forLibp2p{core}
	golog.SetupLogging(golog.Config{Level: golog.LogLevel(slices.Min(slices.Collect(maps.Values(filter.levels))))})
	golog.SetPrimaryCore(filter)
	gologshim.SetDefaultHandler(golog.SlogHandler())
	slog.SetDefault(slog.New(golog.SlogHandler()).With("logger", "stdlog"))
	return nil
}

// byName gives each logger the level of the longest prefix of its name.
type byName struct {
	zapcore.Core
	levels map[string]zapcore.Level // it has the empty prefix
}

func (c byName) With(fields []zapcore.Field) zapcore.Core {
	return byName{c.Core.With(fields), c.levels}
}

func (c byName) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	for prefix := entry.LoggerName; ; prefix = prefix[:len(prefix)-1] {
		if level, found := c.levels[prefix]; found && entry.Level < level {
			return checked
		} else if found {
			return c.Core.Check(entry, checked)
		}
	}
}

func parseLevels(levels string) (byName, error) {
	filter := byName{levels: map[string]zapcore.Level{"": zapcore.ErrorLevel}}
	for setting := range strings.SplitSeq(levels, ",") {
		prefix, name, exception := strings.Cut(strings.TrimSpace(setting), "=")
		if !exception {
			prefix, name = "", prefix
		}
		level, err := golog.Parse(strings.ToLower(name))
		if err != nil {
			return filter, fmt.Errorf("unknown log level %q (--log-level takes debug, info, warn or error)", name)
		}
		filter.levels[prefix] = zapcore.Level(level)
	}
	return filter, nil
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
		return nil, fmt.Errorf("unknown log format %q (--log-format takes text or json)", format)
	}
	return zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), zapcore.DebugLevel), nil
}

// escaper keeps each entry to one harmless line, whatever a peer put in it.
type escaper struct{ io.Writer }

func (e escaper) Write(entry []byte) (int, error) {
	_, err := e.Writer.Write(append(terminal.AppendEscaped(nil, bytes.TrimSuffix(entry, []byte("\n"))), '\n'))
	return len(entry), err
}
