// Package trace reads availability traces: for each host, when it was online.
package trace

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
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
	SHA256 string  // of the file
}

// Options say how to read a table whose header leaves a doubt. A column is given by its name,
// its number from 1, or "none".
type Options struct {
	Host, Start, End, State string
	Up                      string // the state of a host that is up; any other is down
	Unit                    string // of times that are numbers; one of Units
}

func (o Options) unit() float64 { return Units[cmp.Or(o.Unit, "s")] }

// Load reads a trace in any of its forms.
func Load(path string, o Options) (*Trace, error) {
	return textfile.Load(path, MaxSize, func(data []byte) (*Trace, error) {
		text, err := textfile.Decode(data)
		if err != nil {
			return nil, err
		}
		t, err := parse(string(text), o)
		if err == nil {
			t.SHA256 = fmt.Sprintf("%x", sha256.Sum256(data))
		}
		return t, err
	})
}

// parse tells the form by the content, since a file's extension may be wrong.
func parse(text string, o Options) (*Trace, error) {
	lines := strings.Split(text, "\n")
	comment := clean(lines)
	dropTitle(lines, o)
	first := slices.IndexFunc(lines, func(line string) bool { return line != "" })
	if first < 0 {
		return nil, errors.New("the trace is empty")
	}
	commented := len(comment.cells) == len(looseCells(lines[first])) && o.namesColumns(comment.cells) && !slices.Contains(comment.cells, "count")
	if isAVT(lines[first]) && o.Host+o.Start == "" && !commented {
		hosts, err := readAVT(lines, clock{unit: o.unit()})
		if err != nil {
			return nil, err
		}
		return assemble(hosts)
	}
	t, err := readTable(lines, first, comment, o)
	if err != nil {
		return nil, err
	}
	hosts, covered, err := t.readHosts(o)
	if err != nil {
		return nil, err
	}
	return assemble(hosts, covered)
}

// assemble makes a trace that spans the hosts' periods, and those that are covered besides.
func assemble(hosts []Host, covered ...Period) (*Trace, error) {
	var all []Period
	for i := range hosts {
		hosts[i].Online = merge(hosts[i].Online)
		all = append(all, hosts[i].Online...)
	}
	if !slices.ContainsFunc(all, func(p Period) bool { return p.End > p.Start }) {
		return nil, errors.New("no host is ever online in the trace")
	}
	all = merge(append(all, covered...))
	start := all[0].Start
	for _, host := range hosts {
		for i, p := range host.Online {
			host.Online[i] = Period{p.Start - start, p.End - start}
		}
	}
	return &Trace{Hosts: hosts, Length: all[len(all)-1].End - start}, nil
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
