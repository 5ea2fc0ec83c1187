//go:build unix

package testnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

const (
	// A member reads its whole journal at each start, so a faster load makes a long soak
	// slower with every fault.
	linePace    = 160 * time.Millisecond
	seriesLines = 16
	lastMessage = "last"
)

// soakLine is a line that a member acknowledged.
type soakLine struct {
	text   string
	sender mbrb.Member
	// restored means that its series was retried on a store which had been replaced
	// since the first try, and so may have lost the key.
	restored bool
}

// write sends a member one series of lines after another, each under a key. After any
// failure it sends the whole series again, as a script would, so an observer's
// series waits until its node has a vote. Every second writer waits
// only for the disk.
func (s *soak) write(faulty, finishing context.Context, m mbrb.Member) (written []soakLine) {
	for series := 0; faulty.Err() == nil; series++ {
		life, reached := s.lives[m].Load(), 0
		text := func(line int) string { return fmt.Sprintf("%d.%06d.%03d", m, series, line) }
		options := control.WaitOptions{StoredOnly: m%2 == 0, Key: fmt.Sprint("series ", series)}
		for over := false; !over && wait.Sleep(finishing, linePace); {
			input, feed := io.Pipe()
			go func(again int) {
				defer feed.Close()
				for line := range seriesLines {
					if _, err := fmt.Fprintln(feed, text(line)); err != nil || line >= again && !wait.Sleep(finishing, linePace) {
						return
					}
				}
			}(reached)
			acknowledged := 0
			err := s.user(m).BroadcastLines(finishing, input, options, func(ack control.Ack) error {
				acknowledged += ack.Count
				return nil
			})
			_ = input.Close()
			failure, _ := errors.AsType[*control.Error](err)
			if failure != nil && failure.Code == control.KeyConflict {
				s.t.Errorf("member %d refused a retry: %v", m, err)
			}
			// A held line stops its series until an operator sees to it.
			reached, over = max(reached, acknowledged), err == nil || failure != nil && failure.Code == control.Held
		}
		for line := range reached {
			written = append(written, soakLine{text(line), m, s.lives[m].Load() != life})
		}
	}
	for wait.Sleep(finishing, linePace) {
		if _, err := s.user(m).Broadcast(finishing, []byte(lastMessage), control.WaitOptions{}); err == nil {
			break
		}
	}
	return written
}

// soakReader resumes by its cursor, on its own member or on any other.
type soakReader struct {
	*soak
	member   mbrb.Member
	cursor   *p2p.Cursor
	got      map[string][]identity.MessageID
	gaps     []soakGap
	next     map[peer.ID]identity.MessageID // what sender order allows
	finished map[peer.ID]bool
}

type soakGap struct {
	p2p.Gap
	source mbrb.Member
}

func (s *soak) newReader(m mbrb.Member) *soakReader {
	var swarm identity.SwarmID
	must(s.t, swarm.UnmarshalText([]byte(s.status(m).Swarm)))
	return &soakReader{
		soak: s, member: m, cursor: p2p.NewCursor(swarm),
		got: map[string][]identity.MessageID{}, next: map[peer.ID]identity.MessageID{}, finished: map[peer.ID]bool{},
	}
}

// read ends once it has every sender's last message, and with that all before it.
func (r *soakReader) read(faulty, finishing context.Context) {
	random := rand.New(rand.NewPCG(*soakSeed, uint64(r.member)+1))
	for len(r.finished) < r.nodes && wait.Sleep(finishing, time.Duration(random.IntN(2000))*time.Millisecond) {
		source := r.member
		if faulty.Err() == nil && random.IntN(3) == 0 {
			source = mbrb.Member(random.IntN(r.nodes))
		}
		session, end := context.WithTimeout(finishing, 3*time.Second)
		for d, err := range r.user(source).Deliveries(session, control.Query{Cursor: r.cursor, Count: 1 + random.Uint64N(5000)}) {
			if err == nil {
				r.take(d, source)
			}
		}
		end()
	}
}

func (r *soakReader) take(d p2p.Delivery, source mbrb.Member) {
	r.cursor.Advance(d)
	first, next := d.ID, identity.MessageID{Sender: d.ID.Sender, Seq: d.ID.Seq, Index: d.ID.Index + 1}
	switch {
	case d.Gap != nil:
		r.gaps = append(r.gaps, soakGap{*d.Gap, source})
		first, next = identity.MessageID{Sender: d.Gap.Sender, Seq: d.Gap.FirstSeq}, identity.MessageID{Sender: d.Gap.Sender, Seq: d.Gap.LastSeq + 1}
	case string(d.Data) == lastMessage:
		r.finished[d.ID.Sender] = true
	case slices.Contains(r.got[string(d.Data)], d.ID):
		r.t.Errorf("reader %d got %s twice", r.member, d.ID)
	default:
		r.got[string(d.Data)] = append(r.got[string(d.Data)], d.ID)
	}
	if next.Index == d.BatchSize && d.Gap == nil {
		next.Seq, next.Index = next.Seq+1, 0
	}
	if want := r.next[first.Sender]; !d.Late {
		if first.Seq != max(want.Seq, 1) || d.Gap == nil && first.Index != want.Index {
			r.t.Errorf("reader %d expected %s from member %d, and got %+v", r.member, want, source, d)
		}
		r.next[first.Sender] = next
	}
}

// account wants every acknowledged line once at every reader, or a justified gap. It
// counts the cases that the manual excepts.
func (s *soak) account(written []soakLine, readers []*soakReader) {
	slots, counts := map[checker.Digest][]mbrb.Slot{}, map[string]int{}
	for _, e := range s.read() {
		if at := (mbrb.Slot{Sender: e.Sender, Seq: e.Seq}); e.Kind == checker.Deliver && !slices.Contains(slots[e.Digest], at) {
			slots[e.Digest] = append(slots[e.Digest], at)
		}
	}
	held := s.heldMessages()
	for _, line := range written {
		as := slots[checker.DigestOf([]byte(line.text))]
		switch {
		case len(as) == 1:
			counts["delivered once"]++
		case len(as) > 1 && line.restored:
			counts["excepted: retried after a restore had taken the key"]++
		case len(as) == 0 && held[line.text] != "":
			counts["excepted: held in the outbox as "+string(held[line.text])]++
		case len(as) == 0 && s.atRisk[line.text]:
			counts["excepted: undelivered when its store was replaced"]++
		default:
			s.t.Errorf("%s was acknowledged, and delivered as %v", line.text, as)
		}
		for _, r := range readers {
			for _, at := range as {
				if !slices.ContainsFunc(r.got[line.text], func(id identity.MessageID) bool { return id.Seq == at.Seq }) {
					counts["behind a reader's gap"]++
					r.wantGap(at, line.text)
				}
			}
		}
	}
	for _, r := range readers {
		counts["gaps that readers saw"] += len(r.gaps)
		r.justifyGaps()
	}
	for m := range mbrb.Member(s.nodes) {
		if !slices.ContainsFunc(written, func(line soakLine) bool { return line.sender == m }) {
			s.t.Errorf("member %d acknowledged nothing", m)
		}
	}
	s.t.Logf("%d acknowledged lines, %d readers: %v", len(written), len(readers), counts)
}

// heldMessages waits until the outboxes have nothing else.
func (s *soak) heldMessages() map[string]p2p.HoldReason {
	held := map[string]p2p.HoldReason{}
	for m := range mbrb.Member(s.nodes) {
		testenv.Wait(s.t, fmt.Sprintf("the outbox of member %d", m), func() bool {
			for u, err := range s.user(m).Outbox(s.t.Context()) {
				must(s.t, err)
				// A removal holds what had no slot yet, and what had one with no outcome.
				removed := s.rosters != nil && s.rosters.removed[m] && (u.Reason == p2p.HoldRemoved || u.Reason == p2p.HoldUnconfirmed)
				if u.State != p2p.StateHeld || s.lives[m].Load() == 0 && !removed {
					return false
				}
				held[string(u.Data)] = u.Reason
			}
			return true
		})
	}
	return held
}

func (r *soakReader) wantGap(at mbrb.Slot, text string) {
	if !slices.ContainsFunc(r.gaps, func(g soakGap) bool {
		return g.Sender == r.ids[at.Sender] && g.FirstSeq <= at.Seq && at.Seq <= g.LastSeq
	}) {
		r.t.Errorf("reader %d has neither %s nor a gap at %v", r.member, text, at)
	}
}

// justifyGaps wants each gap's source to have pruned that far, or to have logged a gap
// there, which the checker judges.
func (r *soakReader) justifyGaps() {
	for _, g := range r.gaps {
		if !slices.ContainsFunc(r.events, func(e checker.Event) bool {
			return e.Member == g.source && r.ids[e.Sender] == g.Sender &&
				(e.Kind == checker.Prune && e.Seq >= g.LastSeq || e.Kind == checker.Gap && e.Seq <= g.LastSeq && g.LastSeq <= e.Through)
		}) {
			r.t.Errorf("reader %d was given %+v for no reason", r.member, g)
		}
	}
}
