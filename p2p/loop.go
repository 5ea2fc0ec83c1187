package p2p

import (
	"context"
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/replica"
)

// After idleAfter with nothing signed, delivered or submitted, the loop ticks
// only every idleTick.
const (
	idleAfter = time.Second
	idleTick  = 10 * replica.TickInterval
)

// run is the event loop, the only goroutine that touches the machine. A round
// takes all that has come and syncs once, which is the group commit. Meanwhile
// another goroutine checks the next batch of signatures.
func (n *Node) run(ctx context.Context) error {
	jobs, checked := make(chan *replica.Job, 1), make(chan *replica.Job, 1)
	var checker sync.WaitGroup
	checker.Go(func() {
		for job := range jobs {
			job.Run()
			checked <- job
		}
	})
	defer checker.Wait()
	defer close(jobs)

	interval, activeAt := replica.TickInterval, time.Now()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		var job *replica.Job
		var receipt *Receipt
		select {
		case <-ctx.Done():
			return nil
		case job = <-checked:
		case receipt = <-n.admitted():
		case call := <-n.calls:
			call()
		case <-n.wake:
		case <-ticker.C:
		}

		now := time.Now()
		n.machine.Tick(now)
		if job != nil {
			n.machine.Apply(job)
		}
		submitted := n.submit(receipt)
		if n.links.Drain(n.machine) {
			n.wakeUp()
		}
		if n.follower != nil {
			n.follower.Drain(n.machine)
		}
		if next := n.machine.Plan(); next != nil {
			jobs <- next
		}
		out, err := n.machine.Flush()
		if err != nil {
			return err
		}
		n.publish(out)

		if submitted || len(out.Votes)+len(out.Deliveries) > 0 {
			activeAt = now
		}
		want := replica.TickInterval
		if now.Sub(activeAt) > idleAfter {
			want = idleTick
		}
		if want != interval {
			interval = want
			ticker.Reset(interval)
		}
	}
}

// admitted returns the submissions, or nil while submitters must wait.
func (n *Node) admitted() <-chan *Receipt {
	if n.machine.Accepts() {
		return n.submissions
	}
	return nil
}

// submit hands over r and whatever waits behind it, so they can share a batch.
func (n *Node) submit(r *Receipt) (submitted bool) {
	for {
		if r != nil {
			r.first, r.messages, submitted = n.machine.Submit(r.messages), nil, true
			n.receipts.add(r)
		}
		select {
		case r = <-n.admitted():
		default:
			return submitted
		}
	}
}

func (n *Node) publish(out replica.Output) {
	for _, send := range out.Sends {
		n.links.Send(send)
	}
	n.tellAudience(out)
	if len(out.Logged) > 0 {
		n.mu.Lock()
		close(n.logged)
		n.logged = make(chan struct{})
		n.mu.Unlock()
	}
	n.receipts.settle(n.self, out)

	for _, proof := range out.Evidence {
		log.Warnw("a member signed two values for one slot", "member", n.name(proof.Sender), "seq", proof.Seq)
	}
	for _, entry := range out.Logged {
		if entry.Gap() {
			log.Infow("gave up slots that are no longer kept", "sender", n.name(entry.Sender), "first", entry.First, "last", entry.Last)
		}
	}
	if out.Adopted != 0 {
		log.Warnw("peers hold a broadcast by this key that this store lacks: it is an old or new store, or the key runs twice", "seq", out.Adopted)
	}
}

func (n *Node) wakeUp() {
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

// call runs f on the event loop, and reports whether the node was running.
func (n *Node) call(f func()) bool {
	finished := make(chan struct{})
	select {
	case n.calls <- func() { f(); close(finished) }:
		<-finished
		return true
	case <-n.done:
		return false
	}
}
