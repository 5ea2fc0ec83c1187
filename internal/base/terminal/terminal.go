// Package terminal makes text safe to show on a terminal, and tells whether a
// stream is one.
package terminal

import (
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"
)

// IsTerminal reports whether a person reads w, and others' text must be escaped for it.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// CanRedraw reports whether w is a terminal that can move its cursor, and so can show progress.
func CanRedraw(w io.Writer) bool { return IsTerminal(w) && os.Getenv("TERM") != "dumb" }

// HasColor reports whether w is a terminal whose user has not set NO_COLOR.
func HasColor(w io.Writer) bool { return CanRedraw(w) && os.Getenv("NO_COLOR") == "" }

// Size returns the columns and rows of the terminal w, or 80 by 24.
func Size(w io.Writer) (columns, rows int) {
	if file, ok := w.(*os.File); ok {
		if columns, rows, err := term.GetSize(int(file.Fd())); err == nil && columns > 0 && rows > 0 {
			return columns, rows
		}
	}
	return 80, 24
}

// Width returns the columns that w's lines should keep to: those of a terminal, or else
// $COLUMNS, or else any number.
func Width(w io.Writer) int {
	if IsTerminal(w) {
		columns, _ := Size(w)
		return columns
	}
	if columns, err := strconv.Atoi(os.Getenv("COLUMNS")); err == nil && columns > 0 {
		return columns
	}
	return math.MaxInt
}

// Wrap breaks text at spaces into lines of up to width runes. A longer word has its own line.
func Wrap(text string, width int) (lines []string) {
	for word := range strings.SplitSeq(text, " ") {
		if last := len(lines) - 1; last >= 0 && utf8.RuneCountInString(lines[last]+word) < width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

// Escape returns text as one line that cannot drive a terminal. Control
// characters, marks that reorder text, and bytes that are not UTF-8 become
// escapes such as \n, \x1b and \u202e. The result is for reading, not for
// parsing: a backslash stays as it is.
func Escape(text string) string { return string(AppendEscaped(nil, []byte(text))) }

// AppendEscaped appends what [Escape] makes of text.
func AppendEscaped(dst, text []byte) []byte {
	for len(text) > 0 {
		plain := 0
		for plain < len(text) && text[plain] >= ' ' && text[plain] <= '~' {
			plain++
		}
		dst, text = append(dst, text[:plain]...), text[plain:]
		if len(text) == 0 {
			break
		}
		r, size := utf8.DecodeRune(text)
		switch {
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\r':
			dst = append(dst, `\r`...)
		case r == '\t':
			dst = append(dst, `\t`...)
		case size == 1:
			const digits = "0123456789abcdef"
			dst = append(dst, '\\', 'x', digits[text[0]>>4], digits[text[0]&15])
		case Unsafe(r):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = append(dst, text[:size]...)
		}
		text = text[size:]
	}
	return dst
}

// EscapeJSON returns an equal JSON document without the unsafe runes that JSON
// lets stand in its strings.
func EscapeJSON(document []byte) []byte {
	escaped := make([]byte, 0, len(document))
	for _, r := range string(document) {
		if r > '~' && Unsafe(r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, r)
		} else {
			escaped = utf8.AppendRune(escaped, r)
		}
	}
	return escaped
}

// Unsafe reports whether r can drive a terminal, break a line or reorder one.
// Every such rune fits four hexadecimal digits.
func Unsafe(r rune) bool {
	return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) || r == '\u2028' || r == '\u2029'
}
