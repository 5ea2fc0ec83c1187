package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder/journal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

// processes is the backend of real nodes, in a testnet. It reports each
// member's crash once.
type processes struct {
	*submitter
	operators      *realOperators
	net            *testnet.Net
	journals       *journal.Reader
	started        time.Time
	lastCrashCheck time.Time
	lastStopCheck  time.Time
	paused         []mbrb.Member // at that check
	failed         map[mbrb.Member]bool
}

func startProcesses(ctx context.Context, config Config) (swarm, error) {
	s, liars := config.Scenario, map[mbrb.Member]string{}
	for _, m := range s.Liars() {
		liars[m] = string(s.Byzantine.Strategy)
	}
	links := s.Links()
	net, err := testnet.Up(ctx, testnet.Config{
		Dir: config.Dir, Binary: config.Binary, Params: s.Params(), Spares: s.Nodes() - s.N, Mode: string(config.Mode), Order: string(config.order()),
		Byzantine: liars, Seed: s.Seed, Namespaces: config.Backend == Netns, Record: true,
		LieOnRequest: s.LiesOnRequest(), Mesh: testnet.Mesh(s.Mesh()), Network: testnet.Network{
			Delay: links.Delay, RoundTrips: links.RoundTrips, Jitter: links.Jitter, Loss: links.Loss, Uplink: int64(links.Uplink), QUIC: links.QUIC,
		},
	})
	if err != nil {
		return nil, err
	}
	var homes []string
	for _, node := range net.Nodes() {
		homes = append(homes, node.Home)
	}
	return &processes{
		submitter: newSubmitter(s, net), operators: startOperators(s, net), net: net,
		journals: journal.NewReader(homes), started: time.Now(), failed: map[mbrb.Member]bool{},
	}, nil
}

func (p *processes) now() time.Duration { return time.Since(p.started) }

func (p *processes) advance(d time.Duration) { time.Sleep(d) }

func (p *processes) propose(epoch int) { p.operators.due <- p.scenario.Rosters()[epoch] }

func (p *processes) events() ([]checker.Event, error) {
	failure := cmp.Or(p.takeFailure(), p.operators.takeFailure())
	var nodes []testnet.Node
	if failure != nil || time.Since(p.lastCrashCheck) > crashCheckInterval {
		nodes, p.lastCrashCheck = p.net.Nodes(), time.Now()
	}
	events, err := p.journals.Read()
	for i := range events {
		events[i].Time = max(0, events[i].Time-time.Duration(p.started.UnixNano()))
	}
	for _, node := range nodes {
		if node.Crashes > 0 && !p.failed[node.Member] {
			p.failed[node.Member] = true
			events = append(events, checker.Event{Kind: checker.Fail, Time: p.now(), Member: node.Member, Note: "see " + node.Log})
			err = errors.Join(err, fmt.Errorf("%s stopped by itself; see %s", node.Name, node.Log))
		}
	}
	return events, cmp.Or(err, failure)
}

// apply stops nodes first and starts them last, so that none runs under
// fewer faults than either state gives it.
func (p *processes) apply(ctx context.Context, before, next schedule.State, adversary scenario.Adversary) error {
	killed, paused := next.With(scenario.Kill), next.With(scenario.Pause)
	p.interrupt(killed)
	p.lastStopCheck = time.Time{}
	if err := errors.Join(p.net.Kill(killed...), p.net.Pause(paused...)); err != nil {
		return err
	}
	links := next.LinkFaults()
	links.DropFastPath = adversary.DropFastPath
	if adversary.Strategy != "" {
		links.Adversary, links.Budget = string(adversary.Strategy), p.scenario.Budget()
	}
	if err := p.net.SetFaults(ctx, testnet.Faults(links)); err != nil {
		return err
	}
	if err := p.net.Resume(without(before.With(scenario.Pause), paused)...); err != nil {
		return err
	}
	restarted := without(before.With(scenario.Kill), killed)
	if err := p.net.Start(ctx, restarted...); err != nil {
		return err
	}
	p.resume(restarted)
	return p.net.Pause(paused...) // again, for one that was dead before
}

func without(members, others []mbrb.Member) []mbrb.Member {
	return slices.DeleteFunc(members, func(m mbrb.Member) bool { return slices.Contains(others, m) })
}

func (p *processes) connect(ctx context.Context) error { return p.net.WaitConnected(ctx) }

func (p *processes) answers(ctx context.Context) error { return p.net.WaitAnswering(ctx) }

// stopped looks afresh only now and then, and right after a change.
func (p *processes) stopped() []mbrb.Member {
	if time.Since(p.lastStopCheck) > crashCheckInterval {
		p.paused, p.lastStopCheck = nil, time.Now()
		for _, node := range p.net.Nodes() {
			if node.State == testnet.Paused {
				p.paused = append(p.paused, node.Member)
			}
		}
	}
	return p.paused
}

func (p *processes) stop() error {
	p.close()
	p.operators.close()
	p.lastCrashCheck = time.Time{}
	return p.net.Stop()
}

func (p *processes) discard() error { return p.net.Down() }
