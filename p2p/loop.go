package p2p

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
)

// Waking is most of an idle node's work. After idleAfter with nothing signed,
// logged, pruned, submitted or sent in bulk, the loop ticks only every idleTick.
const (
	idleAfter = time.Second
	idleTick  = 25 * engine.TickInterval
)

// callsPerRound lets the answers of many peers share one sync.
const callsPerRound = 64

// run is the event loop, the only goroutine that touches the machine. A round
// takes all that has come and syncs once, which is the group commit. Meanwhile
// another goroutine checks the next batch of signatures.
func (n *Node) run(ctx context.Context) error {
	jobs := make(chan *verifyqueue.Job, 1)
	var checked atomic.Pointer[verifyqueue.Job]
	var verifier sync.WaitGroup
	verifier.Go(func() {
		for job := range jobs {
			job.Run()
			checked.Store(job)
			n.wake.Raise()
		}
	})
	defer verifier.Wait()
	defer close(jobs)

	// Everything wakes the loop through one channel. There is a round for nearly
	// every frame, and a select over all its sources would be much of the cost.
	defer context.AfterFunc(ctx, n.wake.Raise)()
	timer := time.AfterFunc(0, n.wake.Raise)
	defer timer.Stop()
	var activeAt, tickAt time.Time
	for {
		if <-n.wake; ctx.Err() != nil {
			return nil
		}
		now := time.Now()
		n.machine.Tick(now)
		if job := checked.Swap(nil); job != nil && job == n.planned {
			n.machine.Apply(job)
		}
		submitted := n.submit()
		n.stint().drain(n.machine)
		if next := n.machine.Plan(); next != nil {
			n.planned = next
			jobs <- next
		}
		calls := make([]call, len(n.calls))
		for i := range calls {
			calls[i] = <-n.calls
			calls[i].run()
		}
		out, err := n.machine.Flush()
		if err != nil {
			return err
		}
		n.publish(out)
		if err := n.succeed(); err != nil {
			return err
		}
		for _, c := range calls {
			close(c.finished)
		}

		if len(n.submissions) > 0 && n.machine.Accepts() {
			n.wake.Raise() // this round has made room
		}
		inBulk := slices.ContainsFunc(out.Sends, func(s engine.Send) bool { return s.Bulk })
		if submitted || inBulk || len(out.Votes)+len(out.Deliveries)+len(out.Logged)+len(out.Pruned) > 0 {
			activeAt = now
		}
		interval := engine.TickInterval
		if now.Sub(activeAt) > idleAfter {
			interval = idleTick
		}
		if !now.Before(tickAt) || tickAt.Sub(now) > interval {
			tickAt = timing.NextBeat(now, interval)
			timer.Reset(tickAt.Sub(now))
		}
	}
}

func (s *stint) drain(machine replica.Machine) {
	s.links.Drain(machine)
	if s.follower != nil {
		s.follower.Drain(machine)
	}
}

func (n *Node) publish(out engine.Output) {
	s := n.stint()
	for _, cancel := range out.Cancels {
		s.links.Cancel(cancel)
	}
	for _, send := range out.Sends {
		s.links.Send(send)
	}
	s.tellObservers(out)
	for _, check := range out.Checks {
		n.startCheck(s, check)
	}
	if len(out.Logged) > 0 {
		n.mu.Lock()
		close(n.logged)
		n.logged = make(chan struct{})
		n.mu.Unlock()
	}
	n.receipts.settle(out)

	for _, proof := range out.Evidence {
		log.Warnw("a member signed two values for one slot", "member", n.name(proof.Sender), "seq", proof.Seq)
	}
	for _, entry := range out.Logged {
		if entry.Gap() {
			log.Infow("logged a gap", "sender", n.name(entry.Sender), "first", entry.First, "last", entry.Last, "cause", gapCauses[entry.Cause])
		}
	}
	if i := slices.IndexFunc(out.Batches, func(b engine.Batch) bool { return b.State.Held() }); i >= 0 {
		log.Warnw("own messages are held in the outbox until they are sent again or dropped", "reason", holdReasons[out.Batches[i].State])
	}
	if out.Adopted != 0 {
		log.Warnw("peers hold a broadcast by this key that this store lacks: it is an old or new store, or the key runs twice", "seq", out.Adopted)
	}
}

// call is for the event loop to run. finished closes once what it wrote is synced.
type call struct {
	run      func()
	finished chan struct{}
}

// call runs f on the event loop, and reports whether the node was running.
func (n *Node) call(f func()) bool {
	c := call{f, make(chan struct{})}
	select {
	case n.calls <- c:
		n.wake.Raise()
	case <-n.loopEnded:
	}
	select {
	case <-c.finished:
		return true
	case <-n.loopEnded:
		return false
	}
}
