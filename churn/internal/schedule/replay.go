package schedule

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/trace"
)

// replay gives each churner a host that is available enough. The seed draws them, and the
// churners take them in the file's order.
func (plan *Schedule) replay(s *scenario.Scenario, a *absences) error {
	c := s.Churn
	t, err := trace.Load(c.Trace, c.TraceOptions())
	if err != nil {
		return err
	}
	most := 1.0
	if c.MaxAvailability != nil {
		most = *c.MaxAvailability
	}
	hosts, churners := t.Select(c.MinAvailability, most), s.Churners()
	switch {
	case len(t.Hosts) < len(churners):
		return s.Errorf("churn.trace", "the trace has %d hosts, and %d members need one; lower n, or list fewer in churn.members", len(t.Hosts), len(churners))
	case len(hosts) < len(churners):
		return s.Errorf("churn.min_availability", "%d of the trace's %d hosts have an availability from %v to %v, and %d members need one; "+
			"widen the range, as with --set churn.min_availability=0", len(hosts), len(t.Hosts), c.MinAvailability, most, len(churners))
	}

	start, length := c.StartOr(0).Seconds(), s.Duration.Seconds()
	if start >= t.Length {
		return s.Errorf("churn.start", "churn.start is %v, past the trace's end at %.0fs", c.StartOr(0), t.Length)
	}
	fit := (t.Length - start) / length
	if plan.Compress = cmp.Or(c.Compress, fit); plan.Compress > fit {
		return s.Errorf("churn.compress", "at a factor of %v the trace ends before the run does; the most that fits is %.6g", c.Compress, fit)
	}
	plan.TraceHosts, plan.Eligible, plan.TraceSHA256 = len(t.Hosts), len(hosts), t.SHA256
	for _, host := range hosts {
		plan.UsuallyOnline += t.Availability(host)
		if slices.ContainsFunc(host.Online, func(p trace.Period) bool { return p.Start <= start && start < p.End }) {
			plan.OnlineAtStart++
		}
	}
	drawn := rand.New(rand.NewPCG(s.Seed, 0)).Perm(len(hosts))[:len(churners)]
	slices.Sort(drawn)
	for i, m := range churners {
		host, left := hosts[drawn[i]], 0.0
		plan.Hosts = append(plan.Hosts, host.ID)
		for _, online := range host.Online {
			a.add(m, left, (online.Start-start)/plan.Compress)
			left = (online.End - start) / plan.Compress
		}
		a.add(m, left, length)
	}
	return nil
}
