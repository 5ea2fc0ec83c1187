package textfile

import (
	"errors"
	"reflect"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// Positions knows the line of each key of a TOML document. A path is lower
// case with dots, and counts array items from 0: "member.2.addrs.0".
type Positions map[string]int

// Line returns the line of path, or of the nearest table around it, or 0.
func (p Positions) Line(path string) int {
	for {
		if line, ok := p[path]; ok {
			return line
		}
		cut := strings.LastIndexByte(path, '.')
		if cut < 0 {
			return 0
		}
		path = path[:cut]
	}
}

// Has reports whether the document sets path.
func (p Positions) Has(path string) bool { return p[path] > 0 }

// Errorf returns an [Error] at the line of path.
func (p Positions) Errorf(path, format string, args ...any) error {
	return Errorf(p.Line(path), format, args...)
}

// DecodeTOML fills target from text that [Decode] returned. Keys may be in any
// case, and reach a map in lower case. An unknown key, a key set twice and a
// value of the wrong type are errors that name their line; the positions let
// the caller do the same for a value that it refuses. After an unknown key,
// target and the positions still hold the known ones.
func DecodeTOML[T any](text []byte, target *T) (Positions, error) {
	index := newIndex(text, reflect.TypeFor[T]())
	if err := index.scan(); err != nil {
		return nil, err
	}
	// The decoder's own check for unknown keys reads the whole document for each.
	err := toml.Unmarshal(index.lowered, target)
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, column := bad.Position()
		if cause, ok := pasted[index.runeAt(line, column)]; ok {
			return nil, Errorf(line, "%s, in %s", cause, Quote(index.text(line)))
		}
		return nil, Errorf(line, "%s in %s", plainWords(bad.Error()), Quote(index.text(line)))
	}
	if err != nil {
		return nil, Errorf(0, "%s", plainWords(err.Error()))
	}
	return index.positions, index.unknown
}

// pasted are what a web page or a word processor puts in place of TOML's syntax.
var pasted = map[rune]string{
	'\u00a0': "a no-break space where TOML needs a plain one",
	'“':      "curly quotes where TOML needs straight ones",
	'‘':      "curly quotes where TOML needs straight ones",
}

var wrongType = regexp.MustCompile(`^(?:cannot decode TOML (.+?) into|cannot store an? (.+?) in an?) (?:.* of type )?\*?(\S+)$`)

// plainWords rewrites the decoder's complaints about Go types.
func plainWords(message string) string {
	message = strings.TrimPrefix(message, "toml: ")
	match := wrongType.FindStringSubmatch(message)
	if match == nil {
		return message
	}
	want := "another kind of value"
	switch goType := match[3]; {
	case strings.HasPrefix(goType, "[]"), goType == "slice":
		want = "a list"
	case strings.HasPrefix(goType, "int"), strings.HasPrefix(goType, "uint"):
		want = "a whole number"
	case strings.HasPrefix(goType, "float"):
		want = "a number"
	case goType == "string":
		want = "text in quotes"
	case goType == "bool":
		want = "true or false"
	}
	return "expected " + want + ", found a TOML " + match[1] + match[2]
}
