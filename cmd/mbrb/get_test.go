package main

import (
	"strings"
	"testing"
	"time"
)

func TestAMessageIsFoundByItsIDItsPositionAndItsTime(t *testing.T) {
	t.Parallel()
	p := newPerson(t)
	p.start("join", "--new", "notes", "--listen", anyLoopbackPort)
	const bytes = "two\nlines \x1b[2J\xff"
	first := p.line("broadcast", "first")
	between := time.Now().Format(time.RFC3339Nano)
	second := strings.TrimSpace(p.ok(bytes, "broadcast", "--file", "-"))
	for _, c := range []struct{ command, want string }{
		{"get " + first, "first"},
		{"get " + second, bytes},
		{"get 2", bytes},
		{"get --json " + second, p.ok("", "listen", "--from", "2", "--no-follow", "--json")},
		{"listen --no-follow --raw --since 1h", "first" + bytes},
		{"listen --no-follow --raw --since " + between, bytes},
		{"listen --no-follow --raw --since 0s", ""},
	} {
		if got := p.ok("", strings.Fields(c.command)...); got != c.want {
			t.Errorf("%s printed %q, want %q", c.command, got, c.want)
		}
	}
	p.fails(exitFailed, "was not delivered here", "get", strings.Replace(first, "/1/", "/9/", 1))
	p.fails(exitFailed, "no message at position 3", "get", "3")
}

func TestGetKeepsOnlyLineEndsOnATerminal(t *testing.T) {
	if got := string(escapeLines([]byte("a\n\x1b[2Jb"))); strings.Contains(got, "\x1b") || !strings.HasPrefix(got, "a\n") || !strings.HasSuffix(got, "b\n") {
		t.Errorf("got %q", got)
	}
}
