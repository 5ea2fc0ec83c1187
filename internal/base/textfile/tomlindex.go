package textfile

import (
	"bytes"
	"cmp"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
)

// These bound the length of a path, and so the memory for a document's positions.
const maxNesting, maxKeyBytes = 16, 256

// maxKeys bounds the different keys of a document, since the decoder compares each with all
// before it. The tables of an array share theirs.
const maxKeys = 1024

// index walks a document once, to find its keys' lines, lower their case and check
// them against the target's fields. lowered keeps the document's length, so that the decoder's
// positions hold for both.
type index struct {
	parser    unstable.Parser
	lowered   []byte
	starts    []int // the offset of each line
	positions Positions
	tables    map[string]int // how many tables each [[array]] has so far
	target    reflect.Type
	keys      map[string]bool // without the numbers of array items
	unknown   error           // for the first key that the target lacks
	refusal   error           // ends the walk
}

// place is a key of the document. Its path has the numbers of array items, and its names do not.
type place struct{ path, names []string }

func newIndex(text []byte, target reflect.Type) *index {
	x := &index{lowered: slices.Clone(text), starts: []int{0}, positions: Positions{}, tables: map[string]int{}, target: target, keys: map[string]bool{}}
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
	var table place
	for x.refusal == nil && x.parser.NextExpression() {
		if node := x.parser.Expression(); node.Kind == unstable.KeyValue {
			x.value(x.key(table, node), node.Value())
		} else {
			table = x.key(place{}, node)
		}
	}
	return x.refusal
}

func tooDeep(line int) error { return Errorf(line, "keys are too long or nested too deeply") }

// key records the dotted key of node below parent, and returns its place.
func (x *index) key(parent place, node *unstable.Node) place {
	at, line := place{slices.Clone(parent.path), slices.Clone(parent.names)}, 0
	for parts := node.Key(); parts.Next(); {
		part := parts.Node()
		if line = x.line(part); len(at.path) >= maxNesting || len(part.Data) > maxKeyBytes {
			x.refusal = tooDeep(line)
			return at
		}
		raw := x.lowered[part.Raw.Offset:][:part.Raw.Length]
		if lower := bytes.ToLower(raw); len(lower) == len(raw) && !bytes.Contains(raw, []byte(`\`)) {
			copy(raw, lower)
		}
		lower := strings.ToLower(string(part.Data))
		at.path, at.names = append(at.path, lower), append(at.names, lower)
		name := x.record(at.path, line)
		if node.Kind == unstable.ArrayTable && parts.IsLast() {
			x.tables[name]++
		}
		if count := x.tables[name]; count > 0 {
			at.path = append(at.path, strconv.Itoa(count-1))
			x.record(at.path, line)
		}
	}
	x.check(at.names, line)
	return at
}

func (x *index) check(names []string, line int) {
	key := strings.Join(names, ".")
	if x.unknown == nil && lacks(x.target, names) {
		x.unknown = Errorf(line, "unknown key %s", Quote(key))
	}
	if x.keys[key] = true; len(x.keys) > maxKeys {
		x.refusal = cmp.Or(x.unknown, Errorf(line, "more than %d different keys", maxKeys))
	}
}

// lacks reports whether the names lead to a struct without the next one as a field's tag. It
// leaves a table in place of a plain value to the decoder.
func lacks(t reflect.Type, names []string) bool {
	if len(names) == 0 {
		return false
	}
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice:
		return lacks(t.Elem(), names)
	case reflect.Map:
		return lacks(t.Elem(), names[1:])
	case reflect.Struct:
		for field := range t.Fields() {
			if tag, _, _ := strings.Cut(field.Tag.Get("toml"), ","); tag == names[0] && tag != "-" && tag != "" {
				return lacks(field.Type, names[1:])
			}
		}
		return true
	default:
		return false
	}
}

func (x *index) value(at place, node *unstable.Node) {
	count := 0
	for children := node.Children(); x.refusal == nil && children.Next(); count++ {
		child := children.Node()
		if node.Kind == unstable.InlineTable {
			x.value(x.key(at, child), child.Value())
			continue
		}
		if len(at.path) >= maxNesting {
			x.refusal = tooDeep(max(1, x.positions.Line(strings.Join(at.path, "."))))
			return
		}
		item := place{append(slices.Clone(at.path), strconv.Itoa(count)), at.names}
		if child.Raw.Length > 0 {
			x.record(item.path, x.line(child))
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
