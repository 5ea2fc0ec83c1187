package discovery

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/dialing"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

// signedRecord is a member's list of its addresses, with the signature checked.
type signedRecord struct {
	peer.PeerRecord
	envelope []byte
}

// entry holds the known addresses of one member. Unlike those in the peerstore,
// they never expire.
type entry struct {
	record  signedRecord    // the newest
	reached ma.Multiaddr    // where a dial last found it
	nearby  []ma.Multiaddr  // from mDNS, or given with a proposal
	limiter *timing.Limiter // of new records, so that a member cannot flood the topic
}

// addressBook has entries only for the peers that have a seat or are in the mesh, so its size is
// bounded. The mutex guards the entries and dirty. An entry's record is only replaced by one with
// a higher number.
type addressBook struct {
	peers *standing.Current
	path  string // empty if it is not to be saved

	mutex   sync.Mutex
	entries map[peer.ID]*entry
	dirty   bool
	changed wait.Signal // raised with dirty
}

func newAddressBook(peers *standing.Current) *addressBook {
	return &addressBook{peers: peers, entries: map[peer.ID]*entry{}, changed: wait.NewSignal()}
}

func (b *addressBook) tracks(id peer.ID) bool {
	return b.peers.InMesh(id) || slices.Contains(b.peers.Load().Seats, id)
}

// entry is for a caller that holds the mutex. It is nil for a peer that is not tracked.
func (b *addressBook) entry(id peer.ID) *entry {
	if b.entries[id] == nil && b.tracks(id) {
		b.entries[id] = &entry{limiter: timing.NewLimiter(recordsPerSecond, recordBurst)}
	}
	return b.entries[id]
}

// dropUntracked forgets the keys of proposals that came to nothing.
func (b *addressBook) dropUntracked() {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	maps.DeleteFunc(b.entries, func(id peer.ID, _ *entry) bool { return !b.tracks(id) })
}

// errNoMember is no fault of the peer's, which may know a newer roster or a proposal.
var errNoMember = errors.New("the peer record is not a member's own")

// verify accepts only a record that a member signed about itself.
func (b *addressBook) verify(envelope []byte) (signedRecord, error) {
	if len(envelope) > maxRecord {
		return signedRecord{}, fmt.Errorf("a peer record of %d bytes is over the limit of %d", len(envelope), maxRecord)
	}
	r := signedRecord{envelope: envelope}
	opened, err := record.ConsumeTypedEnvelope(envelope, &r.PeerRecord)
	switch {
	case err != nil:
		return signedRecord{}, err
	case !slices.Equal(opened.PayloadType, r.Codec()):
		return signedRecord{}, errors.New("the envelope holds no peer record")
	case !b.tracks(r.PeerID) || !r.PeerID.MatchesPublicKey(opened.PublicKey):
		return signedRecord{}, errNoMember
	case len(r.Addrs) > maxAddrs:
		return signedRecord{}, fmt.Errorf("a peer record with %d addresses is over the limit of %d", len(r.Addrs), maxAddrs)
	}
	return r, nil
}

// keep stores a verified record if it is its member's newest, and returns the
// addresses of the one it replaced.
func (b *addressBook) keep(r signedRecord) (replaced []ma.Multiaddr, kept bool) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	e := b.entry(r.PeerID)
	if e == nil || r.Seq <= e.record.Seq || !e.limiter.Allow(time.Now(), 1) {
		return nil, false
	}
	replaced, e.record, b.dirty = e.record.Addrs, r, true
	b.changed.Raise()
	return replaced, true
}

func (b *addressBook) record(member peer.ID) signedRecord {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if e := b.entries[member]; e != nil {
		return e.record
	}
	return signedRecord{}
}

func (b *addressBook) noteReached(id peer.ID, addr ma.Multiaddr) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if e := b.entry(id); e != nil && !e.reached.Equal(addr) {
		e.reached, b.dirty = addr, true
		b.changed.Raise()
	}
}

func (b *addressBook) noteNearby(info peer.AddrInfo) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if e := b.entry(info.ID); e != nil {
		e.nearby = info.Addrs[:min(len(info.Addrs), maxAddrs)]
	}
}

func (b *addressBook) candidates(id peer.ID) (all []dialing.Candidate) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	e := b.entries[id]
	if e == nil {
		return nil
	}
	for _, addr := range slices.Concat(e.record.Addrs, e.nearby) {
		all = append(all, dialing.Candidate{Addr: addr})
	}
	if e.reached != nil {
		all = append(all, dialing.Candidate{Addr: e.reached, Worked: true})
	}
	return all
}
