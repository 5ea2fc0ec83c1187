package recorder

import (
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// catchUp records what was synced just before a kill.
func (r *recorder) catchUp() {
	stored, self := r.replica.Store, r.replica.Self
	for vote, found := stored.NextVote(self, 1); found; vote, found = stored.NextVote(self, vote.Seq+1) {
		r.addBroadcast(vote.Slot)
	}
	durable := stored.View() // the first Flush reports what the new replica logged
	if end := durable.Head().Pos; end < r.LastPos {
		r.add(checker.Event{Kind: checker.Rewind, Pos: end})
		r.LastPos = end
	}
	for sender := range r.replica.Roster.Seats() {
		r.addPrune(mbrb.Slot{Sender: sender, Seq: durable.Sender(sender).Pruned})
	}
	for entry, found := durable.NextEntry(r.LastPos + 1); found; entry, found = durable.NextEntry(entry.LastPos() + 1) {
		if entry.Sender == self && r.replica.Roster.At(durable.Head().Epoch).Params.Quorum() == 1 { // broadcast and delivered in one sync
			r.addBroadcast(mbrb.Slot{Sender: entry.Sender, Seq: entry.First})
		}
		r.addEntry(entry)
	}
}

// addRosters repeats the whole chain, since a node may jump, or go back to a backup.
func (r *recorder) addRosters() {
	for _, entered := range r.replica.Roster.Chain()[1:] {
		described := &checker.Roster{Epoch: entered.Epoch, ID: checker.Shorten(mbrb.Digest(entered.ID)), T: entered.Params.T, D: entered.Params.D}
		for _, seat := range entered.Members() {
			described.Members = append(described.Members, r.number(seat))
		}
		r.add(checker.Event{Kind: checker.Enter, Roster: described})
	}
}

func (r *recorder) addPrune(at mbrb.Slot) {
	if at.Seq > 0 {
		r.add(checker.Event{Kind: checker.Prune, Sender: at.Sender, Seq: at.Seq})
	}
}

// messages reads what a reader of the log would get.
func (r *recorder) messages(at mbrb.Slot) [][]byte {
	messages, _ := wire.Messages(r.replica.Store.Value(at))
	return messages
}

func (r *recorder) addBroadcast(at mbrb.Slot) {
	for index, message := range r.messages(at) {
		r.add(checker.Event{Kind: checker.Broadcast, Sender: at.Sender, Seq: at.Seq, Index: index, Digest: checker.DigestOf(message), Bytes: len(message)})
	}
}

var gapCauses = map[wire.Cause]checker.GapCause{wire.Split: checker.Split, wire.Skipped: checker.Skipped, wire.Missed: checker.Missed}

// addEntry records as a gap also a slot that was pruned before anyone could
// read it.
func (r *recorder) addEntry(entry store.Entry) {
	at, via := mbrb.Slot{Sender: entry.Sender, Seq: entry.First}, checker.Live
	if r.repaired[at] {
		via = checker.Repaired
		delete(r.repaired, at)
	}
	messages := r.messages(at)
	if entry.Gap() || messages == nil {
		r.add(checker.Event{Kind: checker.Gap, Sender: at.Sender, Seq: at.Seq, Through: entry.Last, Pos: entry.LastPos(), Cause: gapCauses[entry.Cause]})
		return
	}
	for index, message := range messages {
		if pos := entry.Pos + uint64(index); pos > r.LastPos {
			r.add(checker.Event{Kind: checker.Deliver, Sender: at.Sender, Seq: at.Seq, Index: index, Digest: checker.DigestOf(message), Pos: pos, Via: via, Late: entry.Late})
		}
	}
}
