package textfile

import (
	"bytes"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// These bound the length of a path, and so the memory for a document's positions.
const maxNesting, maxKeyBytes = 16, 256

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
	index := newIndex(text)
	if err := index.scan(); err != nil {
		return nil, err
	}
	err := toml.NewDecoder(bytes.NewReader(index.lowered)).DisallowUnknownFields().Decode(target)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return index.positions, Errorf(line, "unknown key %s", Quote(strings.Join(unknown.Errors[0].Key(), ".")))
	}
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
	return index.positions, nil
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

// index walks a document once, to find its keys' lines and lower their case.
// lowered keeps the document's length, so that the decoder's positions hold for
// both.
type index struct {
	parser    unstable.Parser
	lowered   []byte
	starts    []int // the offset of each line
	positions Positions
	tables    map[string]int // how many tables each [[array]] has so far
	tooDeep   int            // the first line past maxNesting
}

func newIndex(text []byte) *index {
	x := &index{lowered: slices.Clone(text), starts: []int{0}, positions: Positions{}, tables: map[string]int{}}
	for offset, b := range text {
		if b == '\n' {
			x.starts = append(x.starts, offset+1)
		}
	}
	x.parser.Reset(text)
	return x
}

func (x *index) line(node *unstable.Node) int {
	line, _ := slices.BinarySearch(x.starts, int(node.Raw.Offset)+1)
	return line
}

func (x *index) text(line int) string {
	text, _, _ := bytes.Cut(x.parser.Data()[x.starts[min(line, len(x.starts))-1]:], []byte("\n"))
	return string(bytes.TrimSpace(text))
}

func (x *index) runeAt(line, column int) rune {
	data := x.parser.Data()
	r, _ := utf8.DecodeRune(data[min(x.starts[min(line, len(x.starts))-1]+column-1, len(data)):])
	return r
}

// scan leaves syntax errors to the decoder, which meets the same ones.
func (x *index) scan() error {
	var table []string
	for x.tooDeep == 0 && x.parser.NextExpression() {
		if node := x.parser.Expression(); node.Kind == unstable.KeyValue {
			x.value(x.key(table, node), node.Value())
		} else {
			table = x.key(nil, node)
		}
	}
	if x.tooDeep > 0 {
		return Errorf(x.tooDeep, "keys are too long or nested too deeply")
	}
	return nil
}

// key records the dotted key of node below parent, and returns its path.
func (x *index) key(parent []string, node *unstable.Node) []string {
	path := slices.Clone(parent)
	for parts := node.Key(); parts.Next(); {
		part, line := parts.Node(), x.line(parts.Node())
		if len(path) >= maxNesting || len(part.Data) > maxKeyBytes {
			x.tooDeep = line
			break
		}
		raw := x.lowered[part.Raw.Offset:][:part.Raw.Length]
		if lower := bytes.ToLower(raw); len(lower) == len(raw) && !bytes.Contains(raw, []byte(`\`)) {
			copy(raw, lower)
		}
		path = append(path, strings.ToLower(string(part.Data)))
		name := x.record(path, line)
		if node.Kind == unstable.ArrayTable && parts.IsLast() {
			x.tables[name]++
		}
		if count := x.tables[name]; count > 0 {
			path = append(path, strconv.Itoa(count-1))
			x.record(path, line)
		}
	}
	return path
}

func (x *index) value(path []string, node *unstable.Node) {
	count := 0
	for children := node.Children(); x.tooDeep == 0 && children.Next(); count++ {
		child := children.Node()
		if node.Kind == unstable.InlineTable {
			x.value(x.key(path, child), child.Value())
			continue
		}
		if len(path) >= maxNesting {
			x.tooDeep = max(1, x.positions.Line(strings.Join(path, ".")))
			return
		}
		item := append(slices.Clone(path), strconv.Itoa(count))
		if child.Raw.Length > 0 {
			x.record(item, x.line(child))
		}
		x.value(item, child)
	}
}

func (x *index) record(path []string, line int) string {
	name := strings.Join(path, ".")
	if !x.positions.Has(name) {
		x.positions[name] = line
	}
	return name
}
