package byzantine

import (
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// forger sends what looks like a certificate and is not.
type forger struct{ *liar }

// forgeriesPerAttack is few, since a member that has caught a forger is slow to
// read its next frame. So each forgery should sometimes come first.
const forgeriesPerAttack = 3

func newForger(c Config) forger {
	f := forger{newLiar(c)}
	f.attack = f.forge
	return f
}

func (f forger) forge() {
	victim := f.correct[f.random.IntN(len(f.correct))]
	for _, m := range f.correct {
		if f.newest[victim].Seq == 0 {
			victim = m
		}
	}
	genuine := f.newest[victim]
	next := mbrb.Slot{Sender: victim, Seq: genuine.Seq + 1}

	forgeries := []func(){
		func() { f.send(f.signed(invent(next, 0), f.allies...), f.correct...) }, // all but the sender's signature
		func() { f.send(f.padded(invent(next, 0), f.wrongKey), f.correct...) },
		func() { f.sendTwoValues(f.wrongKey) },
		func() { f.sendTwoValues(f.repeated) },
		func() { f.sendTwoValues(f.nonMember) },
		func() { f.sendTwoValues(f.otherSwarm) },
	}
	if genuine.Seq > 0 {
		otherSeq, otherSender, otherValue := genuine, genuine, genuine
		otherSeq.Slot, otherSender.Slot = next, mbrb.Slot{Sender: f.Self, Seq: genuine.Seq}
		otherValue.Value = invent(genuine.Slot, 0).Value
		for _, replay := range []mbrb.Bundle{otherSeq, otherSender, otherValue} {
			forgeries = append(forgeries, func() { f.send(f.signed(replay, f.allies...), f.correct...) })
		}
		forgeries = append(forgeries, func() { f.send(f.padded(bare(genuine), f.wrongKey), f.correct...) })
	}
	for _, i := range f.random.Perm(len(forgeries))[:forgeriesPerAttack] {
		forgeries[i]()
	}
}

// filler makes up the signature that a member has not given.
type filler func(mbrb.Statement, mbrb.Member) mbrb.Signature

// sendTwoValues gives each half its own false certificate, so that accepting them
// shows as duplicity.
func (f forger) sendTwoValues(fill filler) {
	at := f.nextSlot()
	for side, half := range f.split(at.Seq, len(f.correct)/2) {
		f.send(f.padded(invent(at, side), fill), half...)
	}
}

// padded adds the allies' signatures, and a false one for everyone else.
func (f forger) padded(b mbrb.Bundle, fill filler) mbrb.Bundle {
	b = f.signed(b, f.allies...)
	for _, m := range f.correct {
		if _, has := b.SignatureBy(m); !has {
			b.Signatures = append(b.Signatures, fill(b.Statement, m))
		}
	}
	return b
}

func (f forger) repeated(s mbrb.Statement, _ mbrb.Member) mbrb.Signature {
	return mbrb.Signature{Signer: f.Self, Bytes: f.Signer.Sign(s)}
}

// wrongKey signs for m with the liar's own key. The result is well formed, so it
// costs a whole verification.
func (f forger) wrongKey(s mbrb.Statement, m mbrb.Member) mbrb.Signature {
	return mbrb.Signature{Signer: m, Bytes: f.Signer.Sign(s)}
}

func (f forger) nonMember(s mbrb.Statement, m mbrb.Member) mbrb.Signature {
	return f.wrongKey(s, f.Roster.Seats()+m)
}

func (f forger) otherSwarm(s mbrb.Statement, m mbrb.Member) mbrb.Signature {
	if f.Elsewhere == nil {
		return f.wrongKey(s, m)
	}
	return mbrb.Signature{Signer: m, Bytes: f.Elsewhere(m).Sign(s)}
}
