package bench

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
)

// trial is one system in one setting. A child process gets it as JSON.
type trial struct {
	Config
	System       System
	FloodPublish bool
}

// trials returns the settings of a system, of which the fastest is reported.
// Flood publishing saves gossipsub a step, but costs the sender n − 1 copies.
func (c Config) trials(system System) []trial {
	if c.Uplink > 0 && (system == Gossipsub || system == GossipsubBatched) {
		return []trial{{c, system, true}, {c, system, false}}
	}
	return []trial{{c, system, true}}
}

func (t trial) hasRival() bool { return len(t.trials(t.System)) > 1 }

func (t trial) String() string {
	switch {
	case !t.hasRival():
		return string(t.System)
	case t.FloodPublish:
		return string(t.System) + " with flood publishing"
	default:
		return string(t.System) + " without flood publishing"
	}
}

// correct returns the number of correct nodes, which come first.
func (t trial) correct() int {
	if t.Faulty != "" && (t.System == Full || t.System == Paper) {
		return t.Params.N - t.Params.T
	}
	return t.Params.N
}

func (t trial) senders() int {
	if t.AllSenders {
		return t.correct()
	}
	return 1
}

// window is what each sender keeps in flight.
type window struct {
	chunks   int
	messages int // in a chunk
	least    int // chunks that are sent however short the load is
}

// window makes a chunk as large as one of mbrb's values, for a batched system.
func (t trial) window() window {
	w := window{messages: 1, least: 1}
	if t.System != Paper && t.System != Gossipsub {
		w.messages = outbox.BatchCount(t.Size)
	}
	bytes, chunks := flightBytes, flightMessages
	if t.Uplink > 0 {
		share := min(float64(t.Uplink)/float64(fullFlightRate), 1)
		bytes, chunks = int(share*flightBytes), int(share*flightMessages)
		w.messages = min(w.messages, max(bytes/max(cappedChunks, 2*t.senders())/t.Size, 1))
	}
	w.chunks = max(min(bytes/(w.messages*t.Size), chunks)/t.senders(), 2)
	if t.Uplink > 0 {
		// A slow system may take longer than the load lasts to accept a window. It
		// would be timed on a few chunks, with its relays idle for much of that time.
		w.least = w.chunks
	}
	return w
}

// warmUpWindow is small on a capped uplink, where a full one takes long to drain.
func (t trial) warmUpWindow() window {
	w := t.window()
	if t.Uplink > 0 {
		w.chunks, w.least = max(w.chunks/cappedChunks, 1), 1
	}
	return w
}

// patience is how long a message may take. On a capped uplink it may wait for
// one node to send all that is in flight to all the others.
func (t trial) patience() time.Duration {
	if t.Uplink == 0 {
		return stallLimit
	}
	w := t.window()
	flight := t.Uplink.Time(t.senders() * w.chunks * w.messages * t.Size)
	return stallLimit + (time.Duration(t.Params.N-1) * flight).Round(time.Second)
}

// floor returns the least time in which capped uplinks can spread each sender's
// payload. One copy must leave a lone sender. If all send, each node must get a
// copy from every other, and no uplink is left over to help.
func (t trial) floor(payload int) time.Duration {
	return time.Duration(max(t.senders()-1, 1)) * t.Uplink.Time(payload)
}
