package roster

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Seats returns the number of keys that the chain has had so far. Their seats run from 0.
func (r *Roster) Seats() mbrb.Member { return mbrb.Member(len(r.holders)) }

// Seat returns the seat of a member or a former one, or mbrb.Observer and false.
func (r *Roster) Seat(id string) (mbrb.Member, bool) {
	if seat := slices.IndexFunc(r.holders, func(m *Member) bool { return m.ID == id }); seat >= 0 {
		return mbrb.Member(seat), true
	}
	return mbrb.Observer, false
}

// Holder returns the key that has a seat, with the name that it last had.
func (r *Roster) Holder(seat mbrb.Member) Member { return *r.holders[seat] }

// Members returns the seats of this roster's members, by place. It must not be modified.
func (r *Roster) Members() []mbrb.Member { return r.seats }

// Has reports whether a seat, which a peer may have made up, is that of a member.
func (r *Roster) Has(seat mbrb.Member) bool { return r.Place(seat) != mbrb.Observer }

// Place returns a seat's place, or mbrb.Observer if it has none in this roster.
func (r *Roster) Place(seat mbrb.Member) mbrb.Member { return lookUp(r.places, seat) }

// PlaceOf is Place for a key.
func (r *Roster) PlaceOf(id string) mbrb.Member {
	seat, _ := r.Seat(id)
	return r.Place(seat)
}

// LeftAt returns the epoch since which a former member has been in no roster. It reports false
// for a member, and for a key that never was one.
func (r *Roster) LeftAt(id string) (epoch uint64, left bool) {
	seat, seated := r.Seat(id)
	for ; seated && !r.Has(seat); r = r.Previous {
		epoch, left = r.Epoch, true
	}
	return epoch, left
}

func lookUp(table []mbrb.Member, m mbrb.Member) mbrb.Member {
	if m < 0 || int(m) >= len(table) {
		return mbrb.Observer
	}
	return table[m]
}

// InPlaces returns a bundle as Algorithm 1 knows it in this roster. Whoever is no member becomes
// mbrb.Observer, whose signature is never valid.
func (r *Roster) InPlaces(b mbrb.Bundle) mbrb.Bundle { return r.renumber(b, r.places) }

// InSeats undoes InPlaces.
func (r *Roster) InSeats(b mbrb.Bundle) mbrb.Bundle { return r.renumber(b, r.seats) }

func (r *Roster) renumber(b mbrb.Bundle, table []mbrb.Member) mbrb.Bundle {
	if r.Epoch == 0 {
		return b
	}
	b.Sender, b.Signatures = lookUp(table, b.Sender), slices.Clone(b.Signatures)
	for i := range b.Signatures {
		b.Signatures[i].Signer = lookUp(table, b.Signatures[i].Signer)
	}
	return b
}

// ClaimsCertificate reports whether a bundle would be a certificate of this roster if its
// signatures were valid: they are those of a quorum of different members, the sender among them.
func (r *Roster) ClaimsCertificate(b mbrb.Bundle) bool {
	var signed [mbrb.MaxMembers]bool
	for _, sig := range b.Signatures {
		place := r.Place(sig.Signer)
		if place == mbrb.Observer || signed[place] {
			return false
		}
		signed[place] = true
	}
	return len(b.Signatures) >= r.Params.Quorum() && r.Has(b.Sender) && signed[r.Place(b.Sender)]
}
