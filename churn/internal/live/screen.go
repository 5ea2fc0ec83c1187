// Package live shows an experiment while it runs.
package live

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/charmbracelet/lipgloss"
	"github.com/muesli/termenv"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
)

// frameInterval is the least time between two frames.
const frameInterval = 80 * time.Millisecond

// A Screen redraws a few lines in place on a terminal. Anywhere else it writes
// one plain line whenever the status changes. On a terminal, the cursor is
// always just below the last height lines that it drew.
type Screen struct {
	to       io.Writer
	terminal bool
	palette  palette
	height   int
	drawn    time.Time
	status   string
}

// NewScreen returns a screen on w, which may be nil.
func NewScreen(w io.Writer) *Screen {
	if w == nil {
		w = io.Discard
	}
	return &Screen{to: w, terminal: terminal.CanRedraw(w), palette: newPalette(w)}
}

// show calls frame, with the rows that fit, only when one is due.
func (s *Screen) show(status string, frame func(rows int) []string) {
	if !s.terminal {
		if status != s.status {
			fmt.Fprintln(s.to, status)
		}
		s.status = status
		return
	}
	if time.Since(s.drawn) < frameInterval {
		return
	}
	// A line that wraps or scrolls off could not be drawn over.
	columns, rows := terminal.Size(s.to)
	lines := frame(rows - 1)
	lines = lines[max(0, len(lines)-rows+1):]
	for i, line := range lines {
		lines[i] = s.palette.plain.MaxWidth(columns - 1).Render(line)
	}
	s.draw(lines)
	s.drawn = time.Now()
}

// Notes prints lines that stay above the live view.
func (s *Screen) Notes(notes []string) {
	for _, note := range notes {
		fmt.Fprintf(s.to, "Note: %s.\n", terminal.Escape(note))
	}
}

// Clear removes the live view.
func (s *Screen) Clear() {
	if s.height > 0 {
		s.draw(nil)
	}
}

func (s *Screen) draw(lines []string) {
	var frame strings.Builder
	if s.height > 0 {
		fmt.Fprintf(&frame, "\r\x1b[%dA", s.height)
	}
	for _, line := range lines {
		frame.WriteString(line + "\x1b[K\n")
	}
	fmt.Fprint(s.to, frame.String(), "\x1b[J")
	s.height = len(lines)
}

// A palette uses the terminal's own sixteen colours, and none off a terminal.
type palette struct{ plain, strong, faint, good, late, bad lipgloss.Style }

func newPalette(w io.Writer) palette {
	renderer := lipgloss.NewRenderer(w)
	if renderer.SetColorProfile(termenv.Ascii); terminal.HasColor(w) {
		renderer.SetColorProfile(termenv.ANSI)
	}
	plain := renderer.NewStyle()
	colour := func(number string) lipgloss.Style { return plain.Foreground(lipgloss.Color(number)) }
	return palette{plain, plain.Bold(true), plain.Faint(true), colour("2"), colour("3"), colour("1")}
}

func (p palette) bar(done, whole float64, width int) string {
	filled := 0
	if whole > 0 {
		filled = int(float64(width) * min(1, max(0, done/whole)))
	}
	return p.good.Render(strings.Repeat("█", filled)) + p.faint.Render(strings.Repeat("░", width-filled))
}
