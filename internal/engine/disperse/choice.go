package disperse

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
)

const (
	// Between members on one machine, relaying takes from the same processors as sending.
	// Links there that have carried freeRate, in bytes a second, are taken to be unshaped.
	freeRate = 25 << 20
	// A sender that codes shares the processors with its relays, and may never see that rate.
	// So on one machine it sends plain pieces for trialTime, once in trialInterval.
	trialTime     = 100 * time.Millisecond
	trialInterval = 5 * time.Second
	// A link that is laggingPieces behind its room gets no shards until it has caught up.
	laggingPieces = 8
	// After a pause, the first firstStripes have a quarter of the size, and as many then a half.
	pause        = 2 * time.Second
	firstStripes = 2
)

// survey has the state of the links to the other members, by handle.
type survey []engine.LinkState

func (d *Disperser) survey() survey {
	links := make(survey, d.peers.Count())
	for _, h := range d.peers.Others() {
		links[h] = d.peers.State(h)
	}
	return links
}

// haveRoom goes by the median link, so neither the slowest nor the fastest set the pace.
func (links survey) haveRoom(to []engine.Handle) bool {
	count := 0
	for _, h := range to {
		if links[h].Room > 0 {
			count++
		}
	}
	return 2*count >= len(to)
}

// carryWhole reports whether a copy for each is known to cost less than coding: on one
// machine, or if all of them leave within the network step that relaying would add.
func (links survey) carryWhole(to []engine.Handle, size int) bool {
	return !slices.ContainsFunc(to, func(h engine.Handle) bool {
		link := links[h]
		free := link.Local && link.Uplink >= freeRate
		return !free && (link.Uplink == 0 || timing.Cost(size*len(to), link.Uplink) > link.LeastRoundTrip/2)
	})
}

// onTrial reports whether the next piece is to go plain, so as to measure the links.
func (d *Disperser) onTrial(to []engine.Handle, links survey) bool {
	if slices.ContainsFunc(to, func(h engine.Handle) bool { return !links[h].Local }) {
		return false
	}
	if d.round.Since(d.trialAt) >= trialInterval {
		d.trialAt = d.round.Now
	}
	return d.round.Since(d.trialAt) < trialTime
}

// nextPieceBytes starts small, so that the relays begin soon, and so that members who all
// start at once hear of each other before they have coded much.
func (d *Disperser) nextPieceBytes() int {
	if d.round.Since(d.pushedAt) >= pause {
		d.pushed = 0
	}
	halvings := max(2-d.pushed/firstStripes, 0)
	d.pushed, d.pushedAt = d.pushed+1, d.round.Now
	return d.round.Limits.PieceBytes >> halvings
}

// chooseCode returns the relays of the next stripe, and how many of their shards will
// rebuild it. If that is under two, the next piece is to go plain.
//
// Parity covers the t + d members that may fail, less those that are away already. It is
// under a third of the shards, unless t needs a whole third, so no upload is over one and a
// half copies.
func (d *Disperser) chooseCode(v *value, links survey) (relays []engine.Handle, needed int) {
	if links.carryWhole(v.to, v.size()) || d.onTrial(v.to, links) {
		return nil, 0
	}
	relays = slices.DeleteFunc(slices.Clone(v.to), func(h engine.Handle) bool {
		return links[h].Room < -laggingPieces*d.round.Limits.PieceBytes
	})
	away := d.peers.CountOthers(func(h engine.Handle) bool { return !links[h].Up })
	m, p := len(relays), d.round.Params
	needed = m - min(max(p.T+p.D-away, 0), max(p.T, (m-1)/3), m/3)

	// Each coded sender costs every member m/needed copies. Once that many others
	// are sending too, this adds up to more than sending its own to everyone. Liars alone
	// must not bring that about.
	if d.pushing(v.size()) >= max(needed, p.T+1) {
		return nil, 0
	}
	return relays, needed
}
