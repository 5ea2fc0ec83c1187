package logging

import (
	"fmt"
	"slices"

	"go.uber.org/zap/zapcore"
)

// forLibp2p mends two things in what libp2p logs through go-log's bridge.
type forLibp2p struct{ zapcore.Core }

// ownClose is the error that libp2p logs when a host is closed before its listener has begun to
// accept, as after a failed start. It also logs a line of its own for a listener that really fails.
var ownClose = zapcore.Field{Key: "err", Type: zapcore.StringType, String: "listener closed"}

func (c forLibp2p) With(fields []zapcore.Field) zapcore.Core {
	return forLibp2p{c.Core.With(withErrorTexts(fields))}
}

func (c forLibp2p) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	return checked.AddCore(entry, c)
}

func (c forLibp2p) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	if fields = withErrorTexts(fields); entry.Message == "swarm listener accept error" && slices.ContainsFunc(fields, ownClose.Equals) {
		return nil
	}
	return c.Core.Write(entry, fields)
}

// withErrorTexts spells out errors, which the bridge would encode by their exported fields, mostly as {}.
func withErrorTexts(fields []zapcore.Field) []zapcore.Field {
	fields = slices.Clone(fields)
	for i, field := range fields {
		if err, ok := field.Interface.(error); ok && field.Type == zapcore.ReflectType {
			fields[i] = zapcore.Field{Key: field.Key, Type: zapcore.StringType, String: fmt.Sprint(err)}
		}
	}
	return fields
}
