package runner

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

// A submitter passes the load to real senders. Each sender has its own queue
// and at most one call in progress, so its messages keep their order, and one
// that is slow or frozen delays no other.
type submitter struct {
	scenario *scenario.Scenario
	net      *testnet.Net
	calls    sync.WaitGroup

	mutex   sync.Mutex
	senders []sender
	failure error
}

type sender struct {
	liar   bool
	killed bool
	stored int
	queue  []int              // message numbers
	cancel context.CancelFunc // of the call in progress, if any
}

func newSubmitter(plan *scenario.Scenario, net *testnet.Net) *submitter {
	s := &submitter{scenario: plan, net: net, senders: make([]sender, plan.Nodes())}
	for _, m := range plan.Liars() {
		s.senders[m].liar = true
	}
	return s
}

func (s *submitter) broadcast(m mbrb.Member, number int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.senders[m].queue = append(s.senders[m].queue, number)
	s.next(m)
}

// next starts the sender's next call. The caller holds the mutex.
func (s *submitter) next(m mbrb.Member) {
	from := &s.senders[m]
	if from.killed || from.cancel != nil || len(from.queue) == 0 {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	number := from.queue[0]
	from.queue, from.cancel = from.queue[1:], cancel
	s.calls.Go(func() {
		defer cancel()
		err := s.submit(ctx, m, schedule.Payload(s.scenario, number))
		s.mutex.Lock()
		defer s.mutex.Unlock()
		switch {
		case from.liar:
		case err == nil:
			from.stored++
		case ctx.Err() == nil:
			s.failure = cmp.Or(s.failure, err)
		}
		from.cancel = nil
		s.next(m)
	})
}

// submit waits for a node that does not have its vote yet.
func (s *submitter) submit(ctx context.Context, m mbrb.Member, message []byte) error {
	for {
		if err := s.net.Broadcast(ctx, m, message); !errors.Is(err, p2p.ErrObserver) || !wait.Sleep(ctx, pollInterval) {
			return err
		}
	}
}

func (s *submitter) submissions(m mbrb.Member) (waiting, stored int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	from := s.senders[m]
	if waiting = len(from.queue); from.cancel != nil {
		waiting++
	}
	return waiting, from.stored
}

// takeFailure returns, once, the error of a correct sender that was running.
func (s *submitter) takeFailure() (err error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	err, s.failure = s.failure, nil
	return err
}

// interrupt must be called before the members are killed. A message whose call
// is in progress may or may not have been stored, so it is not submitted again.
// Those behind it wait for resume.
func (s *submitter) interrupt(members []mbrb.Member) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, m := range members {
		from := &s.senders[m]
		if from.killed = true; from.cancel != nil {
			from.cancel()
		}
	}
}

func (s *submitter) resume(members []mbrb.Member) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, m := range members {
		s.senders[m].killed = false
		s.next(m)
	}
}

func (s *submitter) close() {
	s.interrupt(s.scenario.Everyone())
	s.calls.Wait()
}
