package sim

import (
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var four = mbrb.Params{N: 4, T: 1}

// healthy is a swarm in full mode with no liar, in which a test makes its own faults.
func healthy(p mbrb.Params, order modes.Order) Scenario {
	s := single(modes.Full, p, adversary.None, byzantine.Silent)
	s.Liars, s.Heal, s.Order = 0, true, order
	return s
}

var orders = []modes.Order{modes.BySender, modes.ByArrival}

func (r *run) pass(d time.Duration) { r.world.RunUntil(r.world.Now() + d) }

func (r *run) setLinks(m mbrb.Member, up bool) {
	for peer := range mbrb.Member(r.Params.N) {
		if peer != m {
			r.world.SetLink(m, peer, up)
		}
	}
}

func (r *run) stop(members ...mbrb.Member) {
	for _, m := range members {
		r.world.Kill(m)
	}
}

func (r *run) restart(members ...mbrb.Member) {
	for _, m := range members {
		r.world.Restart(m)
	}
}

// finish heals the run, and wants it to hold with so many messages delivered
// everywhere, and so many left in outboxes.
func (r *run) finish(t *testing.T, delivered, unsent int) Result {
	t.Helper()
	r.heal()
	result := r.settle(t.Context())
	everywhere := 0
	for _, m := range result.Messages {
		if m.Deliverers == result.C {
			everywhere++
		}
	}
	if result.Verdict == checker.Violated || len(result.Findings) > 0 || everywhere != delivered || result.Unsent != unsent {
		t.Errorf("%s order: %d messages everywhere and %d unsent, want %d and %d; %s", r.Order, everywhere, result.Unsent, delivered, unsent, result.Reason)
	}
	return result
}

func TestASmallRetentionAndAShortCutLoseNothing(t *testing.T) {
	for _, order := range orders {
		for small := range mbrb.Member(2) {
			s := healthy(four, order)
			s.Size = effort(256<<10, 1<<20, 1<<20)
			r := prepared(t, s, func(c *Config) {
				c.Retention = make([]orderedlog.Retention, small+1)
				c.Retention[small].Bytes = 8 * uint64(s.Size)
			})
			r.pass(time.Second)
			r.setLinks(small, false)
			r.submit(0)
			r.pass(50 * time.Millisecond)
			r.setLinks(small, true)
			for range 12 {
				r.submit(0)
			}
			r.finish(t, 13, 0)
		}
	}
}

func TestRetentionUnderAnAdversaryLosesNoMessage(t *testing.T) {
	s := single(modes.Full, mbrb.Params{N: 7, T: 1, D: 1}, adversary.Rotate, byzantine.Selective)
	s.Seed, s.Messages, s.Async, s.Crashes, s.DropFast, s.Retain, s.Heal = 1281, 19, true, 2, true, 525, true
	if r := expect(t, checker.Held, s); r.Stored != 19 || r.Unsent != 0 || r.MinDeliverers == 0 {
		t.Errorf("%d stored, %d unsent, and one has %d deliverers", r.Stored, r.Unsent, r.MinDeliverers)
	}
}

func TestABackupsQueueIsDeliveredOnce(t *testing.T) {
	for _, order := range orders {
		r := prepared(t, healthy(four, order), func(*Config) {})
		r.stop(1, 2, 3)
		r.submit(0)
		r.pass(time.Second)
		r.world.Backup(0)
		r.restart(1, 2, 3)
		r.pass(time.Second)
		r.world.Restore(0)
		r.restart(0)
		r.submit(0)
		r.finish(t, 2, 0)
	}
}

func TestALostStoreThatStartsAloneReusesNoSeq(t *testing.T) {
	r := prepared(t, healthy(four, modes.BySender), func(*Config) {})
	for range 2 {
		r.submit(0)
		r.pass(time.Second)
	}
	r.stop(1, 2, 3)
	r.world.Wipe(0)
	r.restart(0)
	r.pass(11 * time.Second)
	r.submit(0)
	r.pass(time.Second)
	r.restart(1, 2, 3)
	if result := r.finish(t, 3, 0); result.Messages[2].Seq != 3 || r.world.nodes[1].machine.Status().Members[0].Accused {
		t.Errorf("the new message has seq %d, or its sender is accused", result.Messages[2].Seq)
	}
}

// Members 1 and 2 have the old value. With their answers to recall lost, 3 and 4 get
// the new one, and neither has the four votes that it needs.
func TestASplitVoteDoesNotMuteItsSender(t *testing.T) {
	const later = mbrb.Window + 10
	for _, order := range orders {
		lossy, splits := false, 0
		r := prepared(t, healthy(mbrb.Params{N: 5, T: 1}, order), func(c *Config) {
			c.Drop = func(from, _ mbrb.Member, _ wire.Frame) bool { return lossy && (from == 1 || from == 2) }
			record := c.Record
			c.Record = func(e checker.Event) {
				if record(e); e.Cause == checker.Split {
					splits++
				}
			}
		})
		r.pass(time.Second)
		r.stop(3, 4)
		r.submit(0)
		r.pass(time.Second)
		r.world.Wipe(0)
		lossy = true
		r.restart(0, 3, 4)
		r.submit(0)
		r.pass(2 * time.Second)
		lossy = false
		for range later {
			r.submit(0)
			r.pass(messageGap)
		}
		if r.finish(t, later, 1); splits != 5 {
			t.Errorf("%d members reported the split", splits)
		}
	}
}

func TestAFullSenderAmongPaperMembersOutlivesACrash(t *testing.T) {
	const later = mbrb.Window + 10
	for _, order := range orders {
		s := healthy(four, order)
		s.Mode, s.Full = checker.Mixed, 1
		r := prepared(t, s, func(*Config) {})
		r.pass(time.Second)
		r.submit(0)
		r.pass(Step / 2)
		r.stop(0)
		r.pass(time.Second)
		r.restart(0)
		for range later {
			r.submit(0)
			r.pass(messageGap)
		}
		r.finish(t, 1+later, 0)
	}
}

func TestALinkWithABandwidthDelaysFramesAndDropsThemWhenFull(t *testing.T) {
	s := single(modes.Paper, mbrb.Params{N: 2}, adversary.None, byzantine.Silent)
	s.Size, s.Bandwidth, s.Queue = 100<<10, 100<<10, 150<<10
	r := prepared(t, s, func(*Config) {})
	for range 3 {
		r.submit(0)
	}
	r.pass(time.Second / 2)
	out, in := r.world.nodes[0].State(1), r.world.nodes[1].State(0)
	if out.Backlog/s.Size != 2 || out.BulkBacklog != 0 || !in.Receiving || out.Receiving {
		t.Errorf("the sender sees %+v, and the receiver %+v", out, in)
	}
	result := r.settle(t.Context())
	if first := result.Messages[0].First; first < time.Second || first > time.Second+2*Step || result.Messages[2].Deliverers != 0 || result.Cause != checker.LostCopies {
		t.Errorf("%s: %+v", result.Reason, result.Messages)
	}
}
