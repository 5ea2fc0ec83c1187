package trace

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// readAVT reads a host a line: id count start end start end …
func readAVT(lines []string) ([]Host, error) {
	var hosts []Host
	seen := map[string]int{}
	for i, line := range lines {
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		host, err := readHost(fields)
		if err != nil {
			return nil, textfile.Errorf(i+1, "%w", err)
		}
		if earlier, twice := seen[host.ID]; twice {
			return nil, textfile.Errorf(i+1, "host %.40q is already on line %d", host.ID, earlier)
		}
		seen[host.ID] = i + 1
		hosts = append(hosts, host)
	}
	return hosts, nil
}

func readHost(fields []string) (Host, error) {
	const forms = `a line is "id count start end start end …", or in CSV "host,start,end"`
	if len(fields) < 2 {
		return Host{}, fmt.Errorf("host %.40q has no count of periods; %s", fields[0], forms)
	}
	count, err := strconv.Atoi(fields[1])
	if err != nil || count < 0 {
		return Host{}, fmt.Errorf("%.40q is not a count of periods; %s", fields[1], forms)
	}
	times := fields[2:]
	if len(times)%2 != 0 || len(times)/2 != count {
		return Host{}, fmt.Errorf("the count is %d but %d times follow, and each period needs a start and an end", count, len(times))
	}
	host := Host{ID: fields[0]}
	for i := 0; i < len(times); i += 2 {
		p, err := readPeriod(times[i], times[i+1])
		if err != nil {
			return Host{}, err
		}
		host.Online = append(host.Online, p)
	}
	return host, nil
}

func readPeriod(start, end string) (p Period, err error) {
	if p.Start, err = readTime(start); err != nil {
		return p, err
	}
	if p.End, err = readTime(end); err != nil {
		return p, err
	}
	if p.End < p.Start {
		return p, fmt.Errorf("a period ends at %s, before its start at %s", end, start)
	}
	return p, nil
}

// lastTime is far past any date in seconds, and below today's in milliseconds.
const lastTime = 1e11

var dateSpellings = strings.NewReplacer(" ", "T", "/", "-")

func readTime(text string) (float64, error) {
	if seconds, err := strconv.ParseFloat(text, 64); err == nil && !math.IsNaN(seconds) {
		if seconds < 0 || seconds > lastTime {
			return 0, fmt.Errorf("%.40q is out of range; times are seconds from 0 to %g", text, lastTime)
		}
		return seconds, nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if at, err := time.Parse(layout, dateSpellings.Replace(text)); err == nil {
			return float64(at.UnixMilli()) / 1e3, nil
		}
	}
	return 0, fmt.Errorf("%.40q is not a time; write seconds such as 1800.5, or a date such as 2024-01-31T12:00:00Z", text)
}
