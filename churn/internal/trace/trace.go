// Package trace reads availability traces: for each host, when it was online.
package trace

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// MaxSize is the size of the largest trace file.
const MaxSize = 64 << 20

// A Period is a time online, in seconds.
type Period struct{ Start, End float64 }

// A Host is one machine of a trace. Its periods are in order and do not overlap.
type Host struct {
	ID     string
	Online []Period
}

// A Trace holds hosts in the order of the file. Its times count from the start
// of the earliest period.
type Trace struct {
	Hosts  []Host
	Length float64 // seconds, to the end of the latest period
}

// Load reads a trace in either format.
func Load(path string) (*Trace, error) {
	data, err := textfile.Read(path, MaxSize)
	if err != nil {
		return nil, err
	}
	t, err := parse(string(data))
	return t, textfile.In(path, err)
}

// parse tells the format by the content, since a file's extension may be wrong.
func parse(text string) (*Trace, error) {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		if strings.HasPrefix(strings.TrimSpace(line), "#") || strings.Trim(line, " \t,;") == "" {
			lines[i] = ""
		}
	}
	dropTitle(lines)
	first := slices.IndexFunc(lines, func(line string) bool { return line != "" })
	if first < 0 {
		return nil, errors.New("the trace is empty")
	}
	var hosts []Host
	var err error
	if separator, isCSV := separatorOf(lines[first]); isCSV {
		hosts, err = readCSV(lines, separator)
	} else {
		hosts, err = readAVT(lines)
	}
	if err != nil {
		return nil, err
	}
	return assemble(hosts)
}

func assemble(hosts []Host) (*Trace, error) {
	var all []Period
	for i := range hosts {
		hosts[i].Online = merge(hosts[i].Online)
		all = append(all, hosts[i].Online...)
	}
	if all = merge(all); len(all) == 0 || all[0].Start == all[len(all)-1].End {
		return nil, errors.New("no host is ever online in the trace")
	}
	start := all[0].Start
	for _, host := range hosts {
		for i, p := range host.Online {
			host.Online[i] = Period{p.Start - start, p.End - start}
		}
	}
	return &Trace{hosts, all[len(all)-1].End - start}, nil
}

func merge(periods []Period) []Period {
	slices.SortFunc(periods, func(a, b Period) int { return cmp.Compare(a.Start, b.Start) })
	merged := periods[:0]
	for _, p := range periods {
		if last := len(merged) - 1; last >= 0 && p.Start < merged[last].End {
			merged[last].End = max(merged[last].End, p.End)
		} else {
			merged = append(merged, p)
		}
	}
	return merged
}

// Availability is the share of the trace for which the host is online.
func (t *Trace) Availability(host Host) float64 {
	var online float64
	for _, p := range host.Online {
		online += p.End - p.Start
	}
	return min(1, online/t.Length)
}

// Select returns the hosts whose availability is from least to most.
func (t *Trace) Select(least, most float64) []Host {
	return slices.DeleteFunc(slices.Clone(t.Hosts), func(host Host) bool {
		availability := t.Availability(host)
		return availability < least || availability > most
	})
}
