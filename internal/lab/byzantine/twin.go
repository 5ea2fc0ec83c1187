package byzantine

import (
	"errors"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// twinRetention bounds the second copy's store, which is in memory.
const twinRetention = 4 << 20

// twins is one key on two honest replicas. Each talks to half of the swarm, so
// they equivocate with no code that lies.
type twins struct {
	*liar
	copies [2]replica.Machine
}

func newTwins(c Config) (replica.Machine, error) {
	second := c.Config
	second.Retention = orderedlog.Retention{Bytes: twinRetention}
	var err error
	if second.Store, err = store.NewMemory().Open(); err != nil {
		return nil, err
	}
	t := &twins{liar: newLiar(c)}
	t.attack = t.broadcast
	for side, config := range []replica.Config{c.Config, second} {
		if t.copies[side], err = replica.New(config); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (t *twins) copyFor(peer engine.Handle) replica.Machine { return t.copies[t.Peers[peer]%2] }

func (t *twins) broadcast() {
	at := t.nextSlot()
	for side, twin := range t.copies {
		if twin.Accepts() {
			twin.Submit([][]byte{lie(at, side)})
		}
	}
}

func (t *twins) Tick(now time.Time) {
	t.liar.Tick(now)
	for _, twin := range t.copies {
		twin.Tick(now)
	}
}

func (t *twins) Connected(peer engine.Handle) { t.copyFor(peer).Connected(peer) }

func (t *twins) Receive(from engine.Handle, f wire.Frame) {
	t.liar.Receive(from, f)
	t.copyFor(from).Receive(from, f)
}

// Flush also runs the copies' jobs, since a driver has room for only one.
func (t *twins) Flush() (engine.Output, error) {
	out, err := t.liar.Flush()
	for _, twin := range t.copies {
		for job := twin.Plan(); job != nil; job = twin.Plan() {
			job.Run()
			twin.Apply(job)
		}
		own, failure := twin.Flush()
		err = errors.Join(err, failure)
		for _, send := range own.Sends {
			if t.copyFor(send.To) == twin {
				out.Sends = append(out.Sends, send)
			}
		}
	}
	return out, err
}
