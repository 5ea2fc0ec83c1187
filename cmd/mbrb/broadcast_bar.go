package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
)

// progressBar keeps one line of a terminal up to date with a transfer.
type progressBar struct {
	out     io.Writer
	drawn   bool
	samples []progressSample // those that the rate is taken over
}

type progressSample struct {
	at    time.Time
	bytes int
}

func (b *progressBar) draw(transfer *ownTransfer, now time.Time) {
	columns, _ := terminal.Size(b.out)
	// A line that wraps cannot be erased, so there is room left for the echo of Ctrl-C.
	width := max(0, columns-len("^C")-1)
	fmt.Fprintf(b.out, "\r%s\x1b[K", formatProgress(transfer, b.rate(transfer, now), width))
	b.drawn = true
}

func (b *progressBar) erase() {
	if b.drawn {
		fmt.Fprint(b.out, "\r\x1b[K")
	}
}

// rate returns the recent bytes a second, or 0 if it is not known. Time spent waiting
// does not count.
func (b *progressBar) rate(transfer *ownTransfer, now time.Time) uint64 {
	if transfer.waitsFor != "" {
		b.samples = nil
	}
	b.samples = append(b.samples, progressSample{now, transfer.bytes})
	for now.Sub(b.samples[0].at) > rateWindow {
		b.samples = b.samples[1:]
	}
	first := b.samples[0]
	if !now.After(first.at) {
		return 0
	}
	return uint64(float64(transfer.bytes-first.bytes) / now.Sub(first.at).Seconds())
}

// formatProgress returns at most width columns of ASCII. Where they are few, the bar goes
// first, and then the rate.
func formatProgress(transfer *ownTransfer, rate uint64, width int) string {
	const widestFigures, narrowestBar, widestBar = len("100%  1023.9 KiB of 1023.9 KiB  1023.9 KiB/s"), 10, 40
	size := formatSize(uint64(transfer.size))
	line := fmt.Sprintf("%3d%%  %s of %s", percent(transfer.bytes, transfer.size), formatSize(uint64(transfer.bytes)), size)
	if withRate := line + "  " + formatSize(rate) + "/s"; rate > 0 && len(withRate) <= width {
		line = withRate
	}
	switch cells := min(width-widestFigures-len("[] "), widestBar); {
	case transfer.waitsFor != "" && transfer.bytes == 0:
		line = fmt.Sprintf("%s, waiting for %s", size, transfer.waitsFor)
	case transfer.waitsFor != "":
		line = fmt.Sprintf("%d%% of %s, waiting for %s", percent(transfer.bytes, transfer.size), size, transfer.waitsFor)
	case cells >= narrowestBar:
		line = fmt.Sprintf("[%-*s] %s", cells, strings.Repeat("=", cells*transfer.bytes/transfer.size), line)
	}
	return line[:min(len(line), width)]
}
