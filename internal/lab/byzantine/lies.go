package byzantine

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// nextSlot returns the liar's own next slot.
func (l *liar) nextSlot() mbrb.Slot {
	l.seq++
	return mbrb.Slot{Sender: l.Self, Seq: l.seq}
}

func lie(at mbrb.Slot, variant int) []byte {
	return fmt.Appendf(nil, "lie %d about seq %d of member %d", variant, at.Seq, at.Sender)
}

// invent returns a whole, unsigned bundle. Its value is a well-formed batch,
// or it would not get past the frame decoder.
func invent(at mbrb.Slot, variant int) mbrb.Bundle {
	value := wire.AppendMessage(nil, lie(at, variant))
	return mbrb.Bundle{Statement: mbrb.Statement{Slot: at, Digest: sha256.Sum256(value)}, Value: value}
}

// signed returns b with the signatures of the given allies added.
func (l *liar) signed(b mbrb.Bundle, allies ...mbrb.Member) mbrb.Bundle {
	b.Signatures = slices.Clone(b.Signatures)
	for _, ally := range allies {
		if _, has := b.SignatureBy(ally); !has {
			b.Signatures = append(b.Signatures, mbrb.Signature{Signer: ally, Bytes: l.signers[ally].Sign(b.Statement)})
		}
	}
	return b
}

func bare(b mbrb.Bundle) mbrb.Bundle {
	b.Value = nil
	return b
}

func (l *liar) send(b mbrb.Bundle, to ...mbrb.Member) {
	l.sendFrame(wire.Frame{Bundle: &b, Epoch: l.Roster.Epoch}, to...)
}

func (l *liar) sendFrame(f wire.Frame, to ...mbrb.Member) {
	for _, m := range to {
		l.sends = append(l.sends, engine.Send{To: l.Peers.Handle(m), Frame: f})
	}
}

// split cuts the correct members in two, at another place for each seq.
func (l *liar) split(seq uint64, size int) [2][]mbrb.Member {
	turn := (seq - 1) % uint64(len(l.correct))
	all := slices.Concat(l.correct[turn:], l.correct[:turn])
	size = min(max(size, 0), len(all))
	return [2][]mbrb.Member{all[:size], all[size:]}
}

// voteCounts gathers the correct members' signatures for the newest values.
type voteCounts []*voteCount

type voteCount struct {
	mbrb.Bundle
	recipients []mbrb.Member // who gets the certificate
	completed  bool
}

const maxVoteCounts = 16

func (all *voteCounts) open(b mbrb.Bundle, recipients []mbrb.Member) {
	if len(*all) == maxVoteCounts {
		*all = slices.Delete(*all, 0, 1)
	}
	b.Signatures = slices.Clone(b.Signatures)
	*all = append(*all, &voteCount{Bundle: b, recipients: recipients})
}

func (all voteCounts) find(statement mbrb.Statement) *voteCount {
	if i := slices.IndexFunc(all, func(t *voteCount) bool { return t.Statement == statement }); i >= 0 {
		return all[i]
	}
	return nil
}

// complete adds b's signatures to those counted for it. Once the allies can make up the
// quorum, they do, and only the recipients are told.
func (l *liar) complete(all voteCounts, b mbrb.Bundle) (certificate mbrb.Bundle, completed bool) {
	t := all.find(b.Statement)
	if t == nil || t.completed {
		return certificate, false
	}
	for _, sig := range b.Signatures {
		if _, has := t.SignatureBy(sig.Signer); !has {
			t.Signatures = append(t.Signatures, sig)
		}
	}
	count := len(l.allies)
	for _, sig := range t.Signatures {
		if !l.isAlly(sig.Signer) {
			count++
		}
	}
	if count >= l.Roster.Params.Quorum() {
		t.completed, certificate = true, l.signed(t.Bundle, l.allies...)
		l.send(certificate, t.recipients...)
	}
	return certificate, t.completed
}
