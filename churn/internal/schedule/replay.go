package schedule

import (
	"cmp"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/trace"
)

// replay gives each churner one of the first hosts that are available enough.
func (plan *Schedule) replay(s *scenario.Scenario, a *absences) error {
	c := s.Churn
	t, err := trace.Load(c.Trace)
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

	start, length := c.Start.Seconds(), s.Duration.Seconds()
	if start >= t.Length {
		return s.Errorf("churn.start", "churn.start is %v, past the trace's end at %.0fs", c.Start, t.Length)
	}
	fit := (t.Length - start) / length
	if plan.Compress = cmp.Or(c.Compress, fit); plan.Compress > fit {
		return s.Errorf("churn.compress", "at a factor of %v the trace ends before the run does; the most that fits is %.6g", c.Compress, fit)
	}
	for i, m := range churners {
		plan.Hosts = append(plan.Hosts, hosts[i].ID)
		left := 0.0
		for _, online := range hosts[i].Online {
			a.add(m, left, (online.Start-start)/plan.Compress)
			left = (online.End - start) / plan.Compress
		}
		a.add(m, left, length)
	}
	return nil
}
