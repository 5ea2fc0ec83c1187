package dialing

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// Candidate is an address to try.
type Candidate struct {
	Addr   ma.Multiaddr
	Given  bool // by the user or the swarm file
	Worked bool // the last time that the peer was reached
}

// route is a candidate and what has come of it. The fields after named are under the mutex.
type route struct {
	Candidate
	kind  hosting.Route
	named bool

	probing      bool
	failure      error // the last, unless a connection over it has lasted since
	failingSince time.Time
	triedAt      time.Time
	restUntil    time.Time // of a relay
}

// due slows the dials to an address that is not public and that nobody gave. On another network
// than the peer's it is a stranger's, to whom a dial each second looks like a scan.
func (r *route) due() bool {
	if r.kind == hosting.Relay {
		return !time.Now().Before(r.restUntil)
	}
	if r.failingSince.IsZero() || r.Given || r.named || manet.IsPublicAddr(r.Addr) {
		return true
	}
	failing := r.triedAt.Sub(r.failingSince)
	if r.Worked {
		return time.Since(r.triedAt) >= min(failing/workedPatience, maxWorkedPause)
	}
	return time.Since(r.triedAt) >= min(failing/2, maxPause)
}

// plan brings the routes up to date, and returns the lead and the others that are due. The lead
// is of the best kind, and among those one that has not failed, and then the one that worked
// last. It need not be due, or a slower kind would lead in its place and be kept for good.
func (d *Dialer) plan(candidates []Candidate) (lead *route, others []*route, answered *answer) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	d.setRoutes(candidates)
	answered, d.answered = d.answered, nil
	others = slices.Clone(d.routes)
	// A name leads now and then, since the host may have a resolver of its own.
	namesFirst := d.rounds%longCycle == 0
	slices.SortStableFunc(others, func(a, b *route) int {
		return cmp.Or(
			falseFirst(a.kind == hosting.Relay, b.kind == hosting.Relay),
			falseFirst(a.named != namesFirst, b.named != namesFirst),
			cmp.Compare(a.kind, b.kind),
			falseFirst(a.failure != nil, b.failure != nil),
			falseFirst(b.Worked, a.Worked))
	})
	// A relay never leads, since only a probe shows whether it is limited.
	if len(others) > 0 && others[0].kind != hosting.Relay {
		if lead = others[0]; !lead.named {
			others = others[1:]
		}
	}
	return lead, slices.DeleteFunc(others, func(r *route) bool { return !r.due() }), answered
}

// resting returns the last failure of a route that is not due, and otherwise nil.
func (d *Dialer) resting(r *route) error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if r.due() {
		return nil
	}
	return r.failure
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

// setRoutes keeps what is known of the addresses that are still candidates.
func (d *Dialer) setRoutes(candidates []Candidate) {
	old := d.routes
	d.routes = nil
	for _, c := range candidates {
		same := func(r *route) bool { return r.Addr.Equal(c.Addr) }
		if i := slices.IndexFunc(d.routes, same); i >= 0 {
			r := d.routes[i]
			r.Given, r.Worked = r.Given || c.Given, r.Worked || c.Worked
		} else if i := slices.IndexFunc(old, same); i >= 0 {
			old[i].Given, old[i].Worked = c.Given, c.Worked
			d.routes = append(d.routes, old[i])
		} else if len(c.Addr) > 0 {
			d.routes = append(d.routes, &route{Candidate: c, kind: hosting.RouteOf(c.Addr), named: madns.Matches(c.Addr)})
		}
	}
}

func (d *Dialer) note(r *route, err error) {
	if errors.Is(err, context.Canceled) {
		return
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if r.triedAt = time.Now(); err == nil {
		r.failingSince = time.Time{}
		return
	}
	log.Debugw("dial failed", "peer", d.id, "addr", r.Addr, "cause", err)
	if r.failure = err; r.failingSince.IsZero() {
		r.failingSince = r.triedAt
	}
}

// Refresh has every address tried anew, since one side has moved or the last connection has
// outlived what was known.
func (d *Dialer) Refresh() {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for _, r := range d.routes {
		r.failingSince = time.Time{}
	}
}

// Failure is an address that does not work, with the cause in plain words.
type Failure struct{ Addr, Cause string }

// Failures may be called on any goroutine. The address that worked last comes first.
func (d *Dialer) Failures() (all []Failure) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for _, r := range d.routes {
		if r.failure == nil {
			continue
		}
		if f := (Failure{r.Addr.String(), Explain(r.failure)}); r.Worked {
			all = slices.Insert(all, 0, f)
		} else {
			all = append(all, f)
		}
	}
	return all
}
