package runner

import (
	"cmp"
	"context"
	"sync"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

// A feeder hands the load to real senders, each at its own pace, so that one
// that is slow or frozen holds up no other.
type feeder struct {
	scenario *scenario.Scenario
	net      *testnet.Net
	calls    sync.WaitGroup

	mutex   sync.Mutex
	senders []sender
	stored  int
	refused error
}

type sender struct {
	liar   bool
	dead   bool
	queue  []int              // message numbers
	cancel context.CancelFunc // of the call in progress, if any
}

func newFeeder(s *scenario.Scenario, net *testnet.Net) *feeder {
	f := &feeder{scenario: s, net: net, senders: make([]sender, s.N)}
	for _, m := range s.Liars() {
		f.senders[m].liar = true
	}
	return f
}

func (f *feeder) broadcast(m mbrb.Member, number int) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.senders[m].queue = append(f.senders[m].queue, number)
	f.next(m)
}

// next starts the sender's next call. The caller holds the mutex.
func (f *feeder) next(m mbrb.Member) {
	s := &f.senders[m]
	if s.dead || s.cancel != nil || len(s.queue) == 0 {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	number := s.queue[0]
	s.queue, s.cancel = s.queue[1:], cancel
	f.calls.Go(func() {
		defer cancel()
		err := f.net.Broadcast(ctx, m, schedule.Payload(f.scenario, number))
		f.mutex.Lock()
		defer f.mutex.Unlock()
		switch {
		case s.liar:
		case err == nil:
			f.stored++
		case ctx.Err() == nil:
			f.refused = cmp.Or(f.refused, err)
		}
		s.cancel = nil
		f.next(m)
	})
}

func (f *feeder) handed() (waiting, stored int) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, s := range f.senders {
		if !s.liar && (len(s.queue) > 0 || s.cancel != nil) {
			waiting += len(s.queue) + 1
		}
	}
	return waiting, f.stored
}

// refusal returns, once, the error of a correct sender that was running.
func (f *feeder) refusal() (err error) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	err, f.refused = f.refused, nil
	return err
}

// interrupt comes before a kill. A message in mid-call may or may not have been
// stored, so it is not offered again; those behind it wait for the restart.
func (f *feeder) interrupt(members []mbrb.Member) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, m := range members {
		s := &f.senders[m]
		if s.dead = true; s.cancel != nil {
			s.cancel()
		}
	}
}

func (f *feeder) revive(members []mbrb.Member) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, m := range members {
		f.senders[m].dead = false
		f.next(m)
	}
}

func (f *feeder) close() {
	f.interrupt(f.scenario.Everyone())
	f.calls.Wait()
}
