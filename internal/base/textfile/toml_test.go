package textfile

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
)

type sample struct {
	Size  int `toml:"size"`
	Items []struct {
		Name string   `toml:"name"`
		Tags []string `toml:"tags"`
	} `toml:"item"`
}

func TestTOMLKeysMatchInAnyCaseAndKnowTheirLines(t *testing.T) {
	var got sample
	at, err := DecodeTOML([]byte(`SIZE = 3
[[item]]
Name = "Keeps Its Case"
[[ITEM]]
"NAME" = "second"
tags = [
  "a",
  "b",
]
`), &got)
	if err != nil || got.Size != 3 || len(got.Items) != 2 || got.Items[0].Name != "Keeps Its Case" {
		t.Fatalf("got %+v, %v", got, err)
	}
	for path, want := range map[string]int{"size": 1, "item.0.name": 3, "item.1": 4, "item.1.tags.1": 8, "item.0.tags": 2, "absent": 0} {
		if line := at.Line(path); line != want {
			t.Errorf("%s is at line %d, want %d", path, line, want)
		}
	}
}

func TestTOMLInlineTablesKnowTheirLines(t *testing.T) {
	at, err := DecodeTOML([]byte("item = [\n{name = 'a'},\n{NAME = 'b'},\n]"), &sample{})
	if err != nil || at.Line("item.1.name") != 3 {
		t.Errorf("got %v, %v", at, err)
	}
}

func TestTOMLErrorsNameTheLine(t *testing.T) {
	for text, want := range map[string]string{
		"size = 1\nsise = 2":                      `line 2: unknown key "sise"`,
		"[[item]]\n\nnome = 'x'":                  `line 3: unknown key "item.nome"`,
		"size = 1\nSize = 2":                      "line 2: key size is already defined",
		"\nsize = 'three'":                        `line 2: expected a whole number, found a TOML string in "size = 'three'"`,
		"size =\u00a01":                           "line 1: a no-break space",
		"[[item]]\nname = “a”":                    "line 2: curly quotes",
		"size = 1.5":                              "line 1: expected a whole number, found a TOML float",
		"[[item]]\ntags = 'a'":                    "line 2: expected a list, found a TOML string",
		"[[item]]\nname = 7":                      "line 2: expected text in quotes, found a TOML integer",
		"[[item]]\nname = bare":                   "line 2: ",
		"size = 1\n[[item]]\nname = 'cut":         "line 3: ",
		"\nsize = 99999999999999999999":           "line 2: ",
		"\n[" + strings.Repeat("a.", 1000) + "a]": "line 2: keys are too long or nested too deeply",
	} {
		if _, err := DecodeTOML([]byte(text), &sample{}); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

// The decoder's work is quadratic in the keys of a table, and in the unknown ones. The latter
// shows in what it allocates.
func TestTOMLWithManyKeysIsRefusedInLinearWork(t *testing.T) {
	type withMap struct {
		Sample sample         `toml:"sample"`
		Free   map[string]int `toml:"free"`
	}
	for _, c := range []struct{ first, each, last, want string }{
		{"", "k%d = 1\n", "", `line 1: unknown key "k0"`},
		{"", "[[sample.item]]\nnome = %d\n", "", `line 2: unknown key "sample.item.nome"`},
		{"sample.item = [", "{nome = %d},\n", "]", `line 1: unknown key "sample.item.nome"`},
		{"[free]\n", "k%d = 1\n", "", "line 1025: more than 1024 different keys"},
	} {
		text := []byte(c.first)
		for i := range 5000 {
			text = fmt.Appendf(text, c.each, i)
		}
		text = append(text, c.last...)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := DecodeTOML(text, &withMap{})
		runtime.ReadMemStats(&after)
		if took := after.TotalAlloc - before.TotalAlloc; fmt.Sprint(err) != c.want || took > 200*uint64(len(text)) {
			t.Errorf("%q: got %v after allocating %d bytes for %d", c.each, err, took, len(text))
		}
	}
}
