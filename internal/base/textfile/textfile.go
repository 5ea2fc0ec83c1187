// Package textfile is the one place that reads the files people write: swarm
// files, member lists, keys, scenarios and traces. It bounds their size, undoes
// what editors do to them, and names the line of a mistake.
package textfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Stdin is the path that stands for standard input.
const Stdin = "-"

// Error is a fault in a user's file.
type Error struct {
	Path string // empty when unknown
	Line int    // from 1; 0 when the fault is in no one line
	Err  error
}

func (e *Error) Error() string {
	var where []string
	if e.Path == Stdin {
		where = append(where, "standard input")
	} else if e.Path != "" {
		where = append(where, e.Path)
	}
	if e.Line > 0 {
		where = append(where, fmt.Sprintf("line %d", e.Line))
	}
	return strings.Join(append(where, e.Err.Error()), ": ")
}

func (e *Error) Unwrap() error { return e.Err }

// Errorf returns an [Error] at a line.
func Errorf(line int, format string, args ...any) error {
	return &Error{Line: line, Err: fmt.Errorf(format, args...)}
}

// In names the file that err is about. It returns nil for nil.
func In(path string, err error) error {
	if err == nil {
		return nil
	}
	return &Error{Path: path, Err: err}
}

// Read returns a file of at most limit bytes as [Decode] leaves it.
func Read(path string, limit int) ([]byte, error) { return Load(path, limit, Decode) }

// Load returns what parse makes of a file of at most limit bytes, and names the
// file in any error. It stops reading at the limit, so an endless file is
// refused as fast as any other.
func Load[T any](path string, limit int, parse func([]byte) (T, error)) (value T, err error) {
	file, err := Open(path)
	if err != nil {
		return value, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if err := cmp.Or(withoutPath(err), CheckSize(data, limit)); err != nil {
		return value, In(path, err)
	}
	value, err = parse(data)
	return value, In(path, err)
}

// Open opens a file that a user named, or standard input for [Stdin].
func Open(path string) (io.ReadCloser, error) {
	switch path {
	case "":
		return nil, Errorf(0, "the name of a file is empty")
	case Stdin:
		return io.NopCloser(os.Stdin), nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, In(path, errors.New("a folder, not a file"))
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, In(path, withoutPath(err))
	}
	return file, nil
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// CheckSize refuses data of more than limit bytes.
func CheckSize(data []byte, limit int) error {
	switch {
	case len(data) <= limit:
		return nil
	case limit%(1<<20) == 0:
		return Errorf(0, "larger than the limit of %d MiB", limit>>20)
	case limit%(1<<10) == 0:
		return Errorf(0, "larger than the limit of %d KiB", limit>>10)
	}
	return Errorf(0, "larger than the limit of %d bytes", limit)
}

// Decode returns data as UTF-8 with LF line ends and no byte-order marks. It
// reads UTF-8, UTF-16 and UTF-32, and refuses a legacy code page, which it
// could only guess at.
func Decode(data []byte) ([]byte, error) {
	if wide, unit := wideEncoding(data); wide != nil {
		if len(data)%unit != 0 {
			return nil, Errorf(0, "not text, or UTF-%d that was cut short; save the file as UTF-8", 8*unit)
		}
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, Errorf(0, "damaged UTF-%d: %w; save the file as UTF-8", 8*unit, err)
		}
	}
	data = bytes.TrimLeft(data, "\ufeff")
	data = bytes.TrimSuffix(data, []byte{0x1a}) // the end-of-file mark of DOS
	// Files that were joined together have marks in the middle.
	text := []byte(strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(string(data)))
	text = bytes.ReplaceAll(text, []byte("\n\ufeff"), []byte("\n"))

	number := 0
	for line := range bytes.Lines(text) {
		number++
		if bytes.IndexByte(line, 0) >= 0 {
			return nil, Errorf(number, "not text: it has a NUL byte")
		}
		if !utf8.Valid(line) {
			return nil, Errorf(number, "not UTF-8 text; save the file as UTF-8")
		}
	}
	return text, nil
}

// wideEncoding knows UTF-16 and UTF-32 by their mark, or by the zero half of a
// first character in ASCII. It also returns the size of a code unit.
func wideEncoding(data []byte) (encoding.Encoding, int) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case len(data) < 2:
		return nil, 0
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"), data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case starts("\xfe\xff"), data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 0
}

// Lines yields the lines of decoded text with their numbers, trimmed. It skips
// those that are blank or start with #.
func Lines(text []byte) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		number := 0
		for line := range bytes.Lines(text) {
			number++
			line = bytes.TrimSpace(line)
			if len(line) > 0 && line[0] != '#' && !yield(number, string(line)) {
				return
			}
		}
	}
}

// Quote quotes a user's value for an error, cut to a length that fits a line.
func Quote(value string) string {
	const most = 100
	if utf8.RuneCountInString(value) > most {
		return fmt.Sprintf("%.*q…", most, value)
	}
	return fmt.Sprintf("%q", value)
}
