package sim

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Pause freezes a member. Frames for it wait, and its links stay up.
func (w *World) Pause(m mbrb.Member) { w.nodes[m].paused = w.nodes[m].machine != nil }

// Resume ends a pause.
func (w *World) Resume(m mbrb.Member) {
	w.nodes[m].paused = false
	w.nodes[m].wake(0)
}

// Kill stops a member at once. It keeps only what it had synced.
func (w *World) Kill(m mbrb.Member) {
	if n := w.nodes[m]; n.machine != nil {
		n.stop(nil)
	}
}

// Restart starts a member that is down. If it cannot start, that is a Fail event.
func (w *World) Restart(m mbrb.Member) {
	n := w.nodes[m]
	if n.machine != nil {
		return
	}
	if err := n.start(); err != nil {
		w.record(checker.Event{Kind: checker.Fail, Member: m, Note: err.Error()})
		return
	}
	for _, peer := range w.nodes {
		if peer != n && peer.machine != nil {
			peer.connect(m)
		}
	}
}

// Backup copies a member's store as it is on disk.
func (w *World) Backup(m mbrb.Member) {
	w.nodes[m].backup = w.nodes[m].disk.Copy()
	w.record(checker.Event{Kind: checker.Backup, Member: m})
}

// Restore kills a member, and puts its last backup in place of its store.
func (w *World) Restore(m mbrb.Member) { w.replaceStore(m, checker.Restore) }

// Wipe kills a member, and takes its store and its backup.
func (w *World) Wipe(m mbrb.Member) {
	w.nodes[m].backup = store.NewMemory()
	w.replaceStore(m, checker.Wipe)
}

func (w *World) replaceStore(m mbrb.Member, kind checker.Kind) {
	w.Kill(m)
	w.restored = true
	w.nodes[m].disk = w.nodes[m].backup.Copy()
	w.nodes[m].writer.forget()
	w.record(checker.Event{Kind: kind, Member: m})
}

// crashPoint is where in a coming round a member loses power.
type crashPoint int

const (
	never      crashPoint = iota
	beforeSync            // of the next write
	beforeSend            // of the next vote or delivery, which is synced
	afterSend
)

func (w *World) crashAt(m mbrb.Member, at crashPoint) {
	n := w.nodes[m]
	if n.machine == nil {
		return
	}
	if n.crashAt = at; at == beforeSync {
		n.disk.FailNextSync()
	}
}

// stepCrash has a node lose power at one of its steps in a change of members, which are the changes
// of its view: once that is synced, or else at that point of its next write or send.
type stepCrash struct {
	steps int // still to come; 0 for no crash
	point crashPoint
}

func (n *node) crashAtStep() error {
	if n.stepCrash.steps--; n.stepCrash.steps != 0 {
		n.stepCrash.steps = max(n.stepCrash.steps, 0)
		return nil
	}
	if n.stepCrash.point == beforeSend {
		return store.ErrCrashed
	}
	n.world.crashAt(n.id, n.stepCrash.point)
	return nil
}

func votedOrDelivered(out engine.Output) bool { return len(out.Votes) > 0 || len(out.Deliveries) > 0 }

// sendFilter sits under the recorder and takes out the frames that are never
// attempted: those after a crash, and those for members that exist only in the
// replicas' parameters.
type sendFilter struct {
	replica.Machine
	node *node
}

func (p sendFilter) Flush() (engine.Output, error) {
	out, err := p.Machine.Flush()
	w := p.node.world
	if p.node.crashAt == beforeSend && votedOrDelivered(out) {
		out.Sends = out.Sends[:w.random.IntN(len(out.Sends)/2+1)]
	}
	if w.params.N > w.config.Params.N {
		out.Sends = slices.DeleteFunc(out.Sends, func(send engine.Send) bool { return int(send.To) >= len(w.nodes) })
	}
	return out, err
}
