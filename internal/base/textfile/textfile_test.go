package textfile

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestDecodeGivesOneTextForEveryWayOfSavingIt(t *testing.T) {
	const want = "name = \"Zoë 🐝\"\n\nt = 1\n"
	encodings := map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8 with a mark": unicode.UTF8BOM,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"bare UTF-16LE":     unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"bare UTF-16BE":     unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":          utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE":          utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	}
	for name, encoding := range encodings {
		for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n", "\n\ufeff"} {
			data, err := encoding.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := Decode(data); err != nil || string(got) != want {
				t.Errorf("%s with %q: got %q, %v", name, end, got, err)
			}
		}
	}
}

func TestDecodeRefusesWhatItCouldOnlyGuess(t *testing.T) {
	for data, want := range map[string]string{
		"one\nZo\xeb\n":     "line 2: not UTF-8 text",
		"one\ntwo\na\x00b":  "line 3: not text",
		"\xff\xfeo\x00n":    "UTF-16 that was cut short",
		"\x1f\x8b\x08\x00.": "not text",
	} {
		if _, err := Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

func TestReadNamesTheFileAndTheLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "list")
	if _, err := Read(path, 1024); !errors.Is(err, fs.ErrNotExist) || strings.Count(err.Error(), path) != 1 {
		t.Errorf("missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte(strings.Repeat("a", 1025)), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(path, 1024); err == nil || err.Error() != path+": larger than the limit of 1 KiB" {
		t.Errorf("past the limit: %v", err)
	}
	if text, err := Read(path, 1025); err != nil || len(text) != 1025 {
		t.Errorf("at the limit: %d bytes, %v", len(text), err)
	}
}

func TestLinesKeepTheirNumbers(t *testing.T) {
	got := maps.Collect(Lines([]byte("# title\n\n  one \n\t\ntwo")))
	if want := map[int]string{3: "one", 5: "two"}; !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
