package terminal

import (
	"os"
	"runtime"
	"testing"
)

func TestEscapeLeavesNothingThatDrivesATerminal(t *testing.T) {
	for text, want := range map[string]string{
		`plain \ <b>é🐝�`:        `plain \ <b>é🐝�`,
		"\x1b[2J\x1b]0;title\a": `\x1b[2J\x1b]0;title\x07`,
		"a\r\n\tb\x00\x7f":      `a\r\n\tb\x00\x7f`,
		"\u009b31m\x9b31m":      `\u009b31m\x9b31m`,
		"\u202eevil\u2028":      `\u202eevil\u2028`,
		"cut \xe2\x82":          `cut \xe2\x82`,
	} {
		if got := Escape(text); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestAFileIsNoTerminal(t *testing.T) {
	file, err := os.Create(t.TempDir() + "/out")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if IsTerminal(file) || HasColor(file) {
		t.Error("a file passed for a terminal")
	}
}

func TestADumbTerminalIsStillOne(t *testing.T) {
	file, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil || runtime.GOOS != "linux" {
		t.Skip("it needs Linux's pseudo-terminals:", err)
	}
	defer file.Close()
	t.Setenv("TERM", "dumb")
	if !IsTerminal(file) || CanRedraw(file) || HasColor(file) {
		t.Error("it must get escaped text, and no colour")
	}
}

func TestEscapeJSONKeepsTheDocument(t *testing.T) {
	const want = "{\n\t" + `"a": "é\u007f\u009b\u202e\n"}`
	if got := EscapeJSON([]byte("{\n\t\"a\": \"é\x7f\u009b\u202e\\n\"}")); string(got) != want {
		t.Errorf("got %s", got)
	}
}
