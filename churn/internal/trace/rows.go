package trace

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// An entry is a row: a period of one state, or with no length an event.
type entry struct {
	Period
	host     string
	up, open bool // an open period lasts to the trace's end
}

func (t *table) entries(l layout, o Options) (all []entry, err error) {
	c := clock{unit: o.unit(), pointMayGroup: t.separator == ';'}
	c.commaIsDecimal = slices.ContainsFunc(t.rows, func(r row) bool { return slices.ContainsFunc(r.cells, showsDecimalComma) })
	width := len(t.header)
	if t.header == nil {
		width = len(t.rows[0].cells)
	}
	for _, r := range t.rows {
		// A spare cell may be the second half of a number with a decimal comma.
		if len(r.cells) <= max(l.host, l.start, l.end, l.state) || len(r.cells) > width && strings.Join(r.cells[width:], "") != "" {
			return nil, textfile.Errorf(r.line, "%d cells where %d belong", len(r.cells), width)
		}
		e, err := l.read(r.cells, c, o.Up)
		if err != nil {
			return nil, textfile.Errorf(r.line, "%w", err)
		}
		all = append(all, e)
	}
	return all, nil
}

func (l layout) read(cells []string, c clock, upValue string) (e entry, err error) {
	e = entry{host: cells[l.host], up: true, open: l.end != absent && isNull(cells[l.end])}
	switch {
	case e.host == "":
		return e, errors.New("the host is empty")
	case strings.EqualFold(e.host, "total"):
		return e, errors.New("a row of totals is no host; remove it")
	case l.state == absent:
	case upValue != "":
		e.up = strings.EqualFold(cells[l.state], upValue)
	case isState(cells[l.state]):
		e.up = states[strings.ToLower(cells[l.state])]
	default:
		return e, fmt.Errorf("the state %.40q in column %d says neither up nor down; give the value for up with --set churn.up_value=VALUE, "+
			"or set churn.state_column=none if every row is a time online", cells[l.state], l.state+1)
	}
	if l.end == absent || e.open {
		l.end = l.start
	}
	e.Period, err = c.readPeriod(cells[l.start], cells[l.end])
	return e, err
}

func inOrder(entries []entry) []entry {
	return slices.SortedStableFunc(slices.Values(entries), func(a, b entry) int { return cmp.Compare(a.Start, b.Start) })
}

// readHosts also returns the time that the rows cover, up or down.
func (t *table) readHosts(o Options) (hosts []Host, covered Period, err error) {
	l, err := t.findColumns(o)
	if err != nil {
		return nil, covered, err
	}
	entries, err := t.entries(l, o)
	if err != nil {
		return nil, covered, err
	}
	covered, place := entries[0].Period, map[string]int{}
	for _, e := range entries {
		covered = Period{min(covered.Start, e.Start), max(covered.End, e.End)}
		if _, known := place[e.host]; !known {
			place[e.host], hosts = len(hosts), append(hosts, Host{ID: e.host})
		}
	}
	if l.end == absent {
		entries = periodsOf(inOrder(entries), covered)
	}
	for _, e := range entries {
		if e.open {
			e.End = covered.End
		}
		if host := &hosts[place[e.host]]; e.up {
			host.Online = append(host.Online, e.Period)
		}
	}
	return hosts, covered, nil
}

// periodsOf lets each event last until its host's next. A host whose first event is to go down
// was up from the start.
func periodsOf(events []entry, covered Period) (periods []entry) {
	last := map[string]int{}
	for _, e := range events {
		if i, seen := last[e.host]; seen {
			periods[i].End = e.Start
		} else if !e.up {
			periods = append(periods, entry{Period: Period{covered.Start, e.Start}, host: e.host, up: true})
		}
		e.End = covered.End
		last[e.host], periods = len(periods), append(periods, e)
	}
	return periods
}
