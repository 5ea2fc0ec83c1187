package main

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) *(?:([kmgt])(i?))?b?$`)

// parseSize reads a size such as 4096, 500MB or 1.5GiB.
func parseSize(text string) (uint64, error) {
	size := 0.0
	if match := sizePattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text))); match != nil {
		size, _ = strconv.ParseFloat(match[1], 64)
		base := 1000.0
		if match[3] != "" {
			base = 1024
		}
		for range strings.Index(" kmgt", match[2]) {
			size *= base
		}
	}
	if size < 1 || size > 1<<62 {
		return 0, fmt.Errorf("%s is not a size above zero; one looks like 500MB or 2GiB", textfile.Quote(text))
	}
	return uint64(size), nil
}

// percent rounds down, so that 100 means all.
func percent(bytes, size int) int { return 100 * bytes / max(size, 1) }

// formatSize rounds to a tenth of its unit.
func formatSize(bytes uint64) string {
	size, units := float64(bytes), []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for ; size >= 1024 && len(units) > 1; size /= 1024 {
		units = units[1:]
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", size), ".0") + " " + units[0]
}
