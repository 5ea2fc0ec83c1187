package bench

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
)

// measureIdle times single messages in an idle system, in milliseconds. Each
// node has a process, because a goroutine that waits for fsync keeps its
// processor for a while, and would delay other nodes in the same one.
func measureIdle(ctx context.Context, t trial) (latencies []float64, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	var nodes []*process
	defer func() {
		cancel(nil)
		for _, p := range nodes {
			err = cmp.Or(err, p.wait())
		}
	}()
	for range t.Params.N {
		p, err := startProcess(ctx, cancel)
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, p)
	}
	if err := startNodes(ctx, t, nodes); err != nil {
		return nil, err
	}

	pause := idlePause
	if t.Uplink > 0 {
		pause = max(pause, t.Uplink.Time(netmodel.BurstBytes)) // to fill the buckets again
	}
	var took time.Duration
	for began := time.Now(); len(latencies) <= minIdleSamples || time.Since(began) < t.Duration/2; {
		sent, delivered, err := timeMessage(ctx, t, nodes[:t.correct()], len(latencies)%t.senders(), took)
		if err != nil {
			return nil, err
		}
		took = delivered.Sub(sent)
		latencies = append(latencies, took.Seconds()*1000)
		if !wait.Sleep(ctx, max(time.Until(delivered.Add(max(pause, took))), reportPause)) {
			return nil, context.Cause(ctx)
		}
	}
	// The first message is a warm-up.
	return latencies[1:], nil
}

// startNodes also sorts the nodes by their peer IDs.
func startNodes(ctx context.Context, t trial, nodes []*process) error {
	ctx, cancel := context.WithTimeoutCause(ctx, stallLimit, fmt.Errorf("waited %v for the nodes' processes to start", stallLimit))
	defer cancel()
	for _, p := range nodes {
		answer, err := p.ask(ctx, request{Step: listenStep, Trial: t})
		if err != nil {
			return err
		}
		p.address = *answer.Address
	}
	slices.SortFunc(nodes, func(a, b *process) int { return cmp.Compare(a.address.ID, b.address.ID) })
	var peers []peer.AddrInfo
	for _, p := range nodes {
		peers = append(peers, p.address)
	}
	for _, p := range nodes {
		if _, err := p.ask(ctx, request{Step: connectStep, Peers: peers}); err != nil {
			return err
		}
	}
	// A node has started only when it sees all the others, so they start together.
	var starts errgroup.Group
	for _, p := range nodes {
		starts.Go(func() error {
			_, err := p.ask(ctx, request{Step: startStep, Dir: p.dir})
			return err
		})
	}
	return starts.Wait()
}

// timeMessage returns when one message was sent, and when the last node
// delivered it. It asks the nodes only after the message is expected to have
// arrived, since answering would take the cores from those still at work.
func timeMessage(ctx context.Context, t trial, nodes []*process, sender int, expected time.Duration) (sent, delivered time.Time, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, t.patience(), fmt.Errorf("a message has not reached every node after %v", t.patience()))
	defer cancel()
	nodes[sender].tell(request{Step: sendStep})
	wait.Sleep(ctx, expected+reportPause)
	for i, p := range nodes {
		answer, err := p.ask(ctx, request{Step: reportStep})
		if err != nil {
			return sent, delivered, err
		}
		if i == sender {
			sent = answer.Sent
		}
		delivered = timing.Later(delivered, answer.Delivered)
	}
	return sent, delivered, nil
}
