package trace

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// A layout has the place of each column, or absent. Without an end, each row is an event.
type layout struct{ host, start, end, state int }

const absent = -1

// These match a header's names, in lower case and with _ between words.
var (
	hostName  = regexp.MustCompile(`^(id|(host|node|peer|machine|server|device|client)(_?(id|name))?|multi_hash)$`)
	startName = regexp.MustCompile(`^(from|first_(seen|successful_visit)|((event|session|online|up)_)?(start|started|begin|from|since|joined|connected)(_?(at|time|ts|date))?)$`)
	endName   = regexp.MustCompile(`^(to|last_(seen|successful_visit)|((event|session|online|up)_)?(end|ended|stop|stopped|to|until|left|disconnected)(_?(at|time|ts|date))?)$`)
	timeName  = regexp.MustCompile(`^((event_)?(time|timestamp|ts|date|datetime)|at|created_at)$`)
	stateName = regexp.MustCompile(`^(event|(event_)?(type|kind|state|status)|action|(is_)?(up|online|available|alive))$`)
	// In a column of one of these names, true could mean either.
	invertedName = regexp.MustCompile(`^(is_)?(down|offline|unavailable|failed|failure|outage)$`)

	wordBreak = regexp.MustCompile(`[^a-z0-9]+`)
)

// states says which cells mean that a host is up, and which that it is down.
var states = map[string]bool{
	"1": true, "up": true, "online": true, "on": true, "available": true, "join": true, "connect": true, "true": true, "t": true, "yes": true,
	"0": false, "down": false, "offline": false, "off": false, "unavailable": false, "leave": false, "disconnect": false, "false": false, "f": false, "no": false,
}

func isState(cell string) bool {
	_, known := states[strings.ToLower(cell)]
	return known
}

// isSessionState is true for what a crawler says of a session, all of which are time online.
func isSessionState(cell string) bool {
	return slices.Contains([]string{"open", "pending", "closed"}, strings.ToLower(cell))
}

func normal(name string) string {
	return strings.Trim(wordBreak.ReplaceAllString(strings.ToLower(name), "_"), "_")
}

func matching(header []string, pattern *regexp.Regexp) (columns []int) {
	for i, name := range header {
		if pattern.MatchString(normal(name)) {
			columns = append(columns, i)
		}
	}
	return columns
}

// namesColumns reports whether the cells have names for a host and a time.
func (o Options) namesColumns(cells []string) bool {
	has := func(given string, patterns ...*regexp.Regexp) bool {
		return slices.ContainsFunc(cells, func(cell string) bool {
			return given != "" && !isTime(cell) && normal(cell) == normal(given) ||
				slices.ContainsFunc(patterns, func(p *regexp.Regexp) bool { return p.MatchString(normal(cell)) })
		})
	}
	return has(o.Host, hostName) && has(o.Start, startName, timeName) && (has(o.End, endName) || has(o.State, stateName))
}

// A finder keeps the first problem that it meets.
type finder struct {
	*table
	err error
}

func (f *finder) fail(format string, args ...any) int {
	f.err = cmp.Or(f.err, textfile.Errorf(cmp.Or(f.headerLine, f.rows[0].line), format, args...))
	return absent
}

func (f *finder) name(column int) string {
	if column < len(f.header) {
		return textfile.Quote(f.header[column])
	}
	return fmt.Sprint("column ", column+1)
}

// choose returns the column that the user gave, or else the one candidate. Candidates that
// say the same in every row count as one.
func (f *finder) choose(role, given string, candidates []int, same func(a, b int) bool) int {
	number, notNumber := strconv.Atoi(given)
	switch {
	case strings.EqualFold(given, "none"):
		return absent
	case notNumber == nil && number >= 1 && number <= max(len(f.header), len(f.rows[0].cells)):
		return number - 1
	case given != "":
		if candidates = matching(f.header, regexp.MustCompile("^"+normal(given)+"$")); len(candidates) == 0 {
			return f.fail("churn.%s_column is %s, and the trace has no such column; give a name from its header, or a number from 1", role, textfile.Quote(given))
		}
	case len(candidates) == 0:
		return absent
	}
	for _, other := range candidates[1:] {
		if !same(candidates[0], other) {
			return f.fail("%s or %s could be the %s; choose with --set churn.%s_column=NAME", f.name(candidates[0]), f.name(other), role, role)
		}
	}
	return candidates[0]
}

func (t *table) equal(a, b int) bool {
	return !slices.ContainsFunc(t.rows, func(r row) bool { return r.cell(a) != r.cell(b) })
}

func (t *table) groupAlike(a, b int) bool {
	both := t.distinct(a, b)
	return both == t.distinct(a, a) && both == t.distinct(b, b)
}

func (t *table) findColumns(o Options) (layout, error) {
	f := &finder{table: t}
	hosts, starts, ends := matching(t.header, hostName), matching(t.header, startName), matching(t.header, endName)
	if len(starts) == 0 {
		starts = matching(t.header, timeName)
	}
	if len(hosts) > 1 { // an id that never repeats numbers the rows
		hosts = slices.DeleteFunc(hosts, func(c int) bool { return normal(t.header[c]) == "id" && t.distinct(c, c) == len(t.rows) })
	}
	l := layout{state: f.findState(o)}
	if t.header == nil {
		hosts, starts, ends = f.byPosition(l.state, o)
	}
	l.host = f.choose("host", o.Host, hosts, t.groupAlike)
	l.start, l.end = f.choose("start", o.Start, starts, t.equal), f.choose("end", o.End, ends, t.equal)
	switch {
	case l.host == absent || l.start == absent || l.end == absent && l.state == absent:
		f.fail("a header must name the columns host, start and end, or host, time and state; " +
			"name others with churn.host_column, start_column, end_column and state_column")
	case l.host == l.start:
		f.fail("%s would be both the host and the start; choose another with churn.host_column or start_column", f.name(l.start))
	case l.start == l.end:
		f.fail("%s would be both the start and the end; choose another with churn.start_column or end_column", f.name(l.start))
	case o.Up != "" && l.state != absent && t.every(l.state, func(cell string) bool { return !strings.EqualFold(cell, o.Up) }):
		f.fail("churn.up_value is %s, and no row has that in %s; give the value of a host that is up", textfile.Quote(o.Up), f.name(l.state))
	}
	return l, f.err
}

// findState also takes a column of any name that says up and down in words, since to pass over
// it would read downtime as uptime.
func (f *finder) findState(o Options) int {
	var candidates []int
	for c := range max(len(f.header), len(f.rows[0].cells)) {
		name := normal(row{cells: f.header}.cell(c))
		if stateName.MatchString(name) && !f.every(c, isSessionState) || invertedName.MatchString(name) ||
			f.every(c, func(cell string) bool { return slices.Contains(stateWords, strings.ToLower(cell)) }) {
			candidates = append(candidates, c)
		}
	}
	state := f.choose("state", o.State, candidates, f.equal)
	if slices.Contains(matching(f.header, invertedName), state) && o.Up == "" {
		return f.fail("%s may say when a host is down; give its value for a host that is up with --set churn.up_value=VALUE, or set churn.state_column=none", f.name(state))
	}
	return state
}

var stateWords = []string{"up", "down", "online", "offline", "available", "unavailable", "join", "leave", "connect", "disconnect"}

// byPosition is for a table without a header. Three columns are host, start and end, or an
// event's time and host beside its state.
func (f *finder) byPosition(state int, o Options) (hosts, starts, ends []int) {
	width := len(f.rows[0].cells)
	for width > 3 && f.rows[0].cells[width-1] == "" {
		width--
	}
	others := slices.DeleteFunc([]int{0, 1, 2, 3}[:min(width, 4)], func(c int) bool { return c == state })
	switch {
	case o.Host != "" && o.Start != "":
	case width > 4 || len(others) > 3:
		f.fail("%d cells where 3 belong; without a header, name the columns by number with churn.host_column, start_column and end_column", width)
	case len(others) == 3:
		return others[:1], others[1:2], others[2:]
	case len(others) == 2 && state != absent:
		for i, host := range others {
			if when := others[1-i]; f.every(when, isTime) && (!f.every(host, isTime) || f.alternates(layout{host, when, absent, state}, o)) {
				hosts, starts = append(hosts, host), append(starts, when)
			}
		}
		if len(hosts) != 1 {
			f.fail("%s or %s could be the host; choose with --set churn.host_column=NUMBER --set churn.start_column=NUMBER", f.name(others[0]), f.name(others[1]))
		}
	}
	return hosts, starts, nil
}

// alternates reports whether, read by the layout, each host comes up and goes down in turn.
func (t *table) alternates(l layout, o Options) bool {
	entries, err := t.entries(l, o)
	up := map[string]bool{}
	for _, e := range inOrder(entries) {
		if e.up == up[e.host] {
			return false
		}
		up[e.host] = e.up
	}
	return err == nil
}
