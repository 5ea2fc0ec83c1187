package schedule

import (
	"cmp"
	"math"
	"math/rand/v2"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// maxAbsences bounds the work that a model can ask for.
const maxAbsences = 200_000

// sameTime is the error of a sum of seconds.
const sameTime = 1e-9

// absences collects each member's spans. They are in order, on the grid of
// ticks, and neither empty nor touching.
type absences struct {
	spans map[mbrb.Member][]span
	end   time.Duration
	grid  time.Duration
	count int

	// The model's own absences within the run, before rounding, and where each member's last ended.
	Removal
	lastEnd map[mbrb.Member]float64
}

// add takes times in seconds, since a model's may overflow a Duration. It
// merges spans that touch after rounding.
func (a *absences) add(m mbrb.Member, from, to float64) {
	a.count++
	if from, to := max(from, 0), min(to, a.end.Seconds()); to-from > sameTime {
		if last, seen := a.lastEnd[m]; !seen || from-last > sameTime {
			a.Absences++
		}
		a.lastEnd[m], a.Seconds = to, a.Seconds+to-from
	}
	at := func(seconds float64) time.Duration {
		if seconds >= a.end.Seconds() {
			return a.end
		}
		return time.Duration(max(0, seconds) * float64(time.Second)).Round(a.grid)
	}
	next, list := span{at(from), at(to)}, a.spans[m]
	switch last := len(list) - 1; {
	case next.from >= next.to:
	case last >= 0 && list[last].to >= next.from:
		list[last].to = next.to
	default:
		a.spans[m] = append(list, next)
		a.Rounded++
	}
}

// more reports whether a model that has reached the given second should go on.
func (a *absences) more(now float64) bool { return now < a.end.Seconds() && a.count <= maxAbsences }

func (plan *Schedule) model(s *scenario.Scenario) (map[mbrb.Member][]span, error) {
	a := &absences{spans: map[mbrb.Member][]span{}, end: s.Duration.Duration, grid: s.Churn.Grid(), lastEnd: map[mbrb.Member]float64{}}
	defer func() { plan.Removal = a.Removal }()
	c, length := s.Churn, s.Duration.Seconds()
	switch c.Model {
	case scenario.Fixed:
		for _, m := range shuffled(s)[:s.Away()] {
			a.add(m, 0, length)
		}
	case scenario.Rotating:
		order, period, turn := shuffled(s), c.Period.Seconds(), 0
		for i := 0.0; a.more(i * period); i++ {
			for range s.Away() {
				a.add(order[turn%len(order)], i*period, (i+1)*period)
				turn++
			}
		}
	case scenario.Outage:
		start := c.StartOr(s.Duration.Duration / 3).Seconds()
		for _, m := range shuffled(s)[:s.Away()] {
			a.add(m, start, start+cmp.Or(c.Downtime.Seconds(), length/3))
		}
	case scenario.Flapping:
		up, down := c.Uptime.Seconds(), c.Downtime.Seconds()
		for _, m := range shuffled(s)[:s.Away()] {
			for now := up; a.more(now); now += down + up {
				a.add(m, now, now+down)
			}
		}
	case scenario.Exponential, scenario.Weibull:
		plan.Compress = cmp.Or(c.Compress, 1)
		for _, m := range s.Churners() {
			a.addSessions(s, m, plan.Compress)
		}
	case scenario.Trace:
		return a.spans, plan.replay(s, a)
	}
	if a.count > maxAbsences {
		return nil, s.Errorf("churn.model", "the model makes more than %d absences; lengthen its times, lower churn.compress, or shorten the duration", maxAbsences)
	}
	return a.spans, nil
}

func shuffled(s *scenario.Scenario) []mbrb.Member {
	members := s.Churners()
	rand.New(rand.NewPCG(s.Seed, 0)).Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	return members
}

// addSessions starts the member at the beginning of a session. Each member has
// its own stream, so its sessions do not change with n or the duration.
func (a *absences) addSessions(s *scenario.Scenario, m mbrb.Member, compress float64) {
	random := rand.New(rand.NewPCG(s.Seed, uint64(m)+1))
	draw := func(from scenario.Sessions) float64 {
		return weibullQuantile(from, random.Float64()) / compress
	}
	up, down := s.Churn.Sessions()
	for now := draw(up); a.more(now); {
		back := now + draw(down)
		a.add(m, now, back)
		now = back + draw(up)
	}
}

// weibullQuantile returns the length in seconds that a share p of sessions stay
// below. Seeded schedules depend on its rounding, so Log1p must not replace Log.
func weibullQuantile(s scenario.Sessions, p float64) float64 {
	return s.Scale.Seconds() * math.Pow(-math.Log(1-p), 1/s.Shape)
}
