package report

import (
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
)

// none stands in a table for what does not apply or was not measured.
const none = "–"

// printable puts text on one line, and spells out what would not show as itself.
// XML forbids two characters that a terminal accepts.
func printable(text string) string {
	return xmlUnsafe.Replace(terminal.Escape(strings.Join(strings.Fields(text), " ")))
}

var xmlUnsafe = strings.NewReplacer("\ufffe", `\ufffe`, "\uffff", `\uffff`)

// sentence turns a phrase into one.
func sentence(phrase string) string {
	if phrase == "" || strings.HasPrefix(phrase, "node") || strings.HasPrefix(phrase, "n=") { // a name keeps its case
		return phrase + strings.Repeat(".", min(len(phrase), 1))
	}
	first, size := utf8.DecodeRuneInString(phrase)
	return string(unicode.ToUpper(first)) + strings.TrimSuffix(phrase[size:], ".") + "."
}

// shorten fits a label to a chart's margin.
func shorten(text string, length int) string {
	if runes := []rune(text); len(runes) > length {
		return string(runes[:length-1]) + "…"
	}
	return text
}

// count writes a number that is not negative with its thousands set apart.
func count(n int) string {
	digits := strconv.Itoa(n)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func counted(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return count(n) + " " + many
}

// percent adds digits near 1, so that a share with any miss never shows as
// 100%.
func percent(share float64) string {
	if share > 0.999 && share < 1 {
		digits := int(math.Ceil(-math.Log10(1-share))) - 1
		return strconv.FormatFloat(100*share, 'f', digits, 64) + "%"
	}
	return figure(100*share) + "%"
}

// Milliseconds writes a time to three digits, with its unit.
func Milliseconds(ms float64) string {
	if ms >= 1000 {
		return figure(ms/1000) + " s"
	}
	return figure(ms) + " ms"
}
