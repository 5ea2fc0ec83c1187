package succession

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// add takes a seal whose report has been verified. A proven liar's floors are void, which is safe since
// the import needs only the word of correct sealers.
func (h *handover) add(signed wire.Seal, report seal.Report) {
	if signed.Rival != nil {
		report.Floors = nil
	}
	for _, e := range report.Entries {
		h.entries.Add(e)
	}
	h.sealers = slices.DeleteFunc(h.sealers, func(s store.Sealer) bool { return s.Place == signed.Sealer })
	h.sealers, h.unsaved = append(h.sealers, store.Sealer{Place: signed.Sealer, Floors: report.Floors, Ends: report.Ends}), append(h.unsaved, signed)
}

// wants reports whether this node has use for a seal. Every node has for those of the first roster and
// of the last that ended. A member of that one needs those of the one before, and a present member
// may be the only peer who can pass them on to it.
//
// A liar may have given this node a seal with false floors and others another, and they may have
// needed no further seal. So in doubt it wants their copies.
func (s *Succession) wants(name wire.SealName) bool {
	h := s.handover(name.Epoch)
	if h == nil || int(name.Sealer) >= h.sealed.Params.N {
		return false
	}
	if next := s.newest.At(name.Epoch + 1); name.Epoch > 0 && next.Epoch < s.newest.Epoch && !s.signsIn(next) && !s.signsIn(s.newest) {
		return false
	}
	i := h.find(name.Sealer)
	inDoubt := slices.ContainsFunc(h.doubts, func(floor mbrb.Slot) bool { return s.newest.Has(floor.Sender) })
	return i < 0 || inDoubt && !s.passedAll(h.sealers[i].Floors)
}

func (s *Succession) passedAll(floors []mbrb.Slot) bool {
	return !slices.ContainsFunc(floors, func(floor mbrb.Slot) bool { return !s.passed(floor) })
}

// holds reports whether a seal tells nothing more than this node's copy of it.
func (s *Succession) holds(signed wire.Seal) bool {
	held, found := s.c.Store.Seal(signed.SealName)
	return found && signed.Rival == nil && bytes.Equal(held.Report, signed.Report)
}

// receiveSeal reports whether it took the seal. One that its sealer signed counts even if entries
// are forged, or nodes that skip different entries would differ on whether it does.
func (s *Succession) receiveSeal(signed wire.Seal) (bool, error) {
	if !s.wants(signed.SealName) {
		return false, nil
	}
	h := s.handover(signed.Epoch)
	isSigned := func(digest mbrb.Digest, signature []byte) bool {
		return h.sealed.AllSigned(h.sealed.SealMessage(digest), []mbrb.Signature{{Signer: signed.Sealer, Bytes: signature}})
	}
	digest, rival := mbrb.Digest(sha256.Sum256(signed.Report)), signed.Rival
	if !isSigned(digest, signed.Signature) || rival != nil && (rival.Digest == digest || !isSigned(rival.Digest, rival.Signature)) {
		return false, errors.New("a seal does not have its sealer's signature")
	}
	if h.find(signed.Sealer) >= 0 && rival == nil {
		held, found := s.c.Store.Seal(signed.SealName)
		if !found || bytes.Equal(held.Report, signed.Report) {
			return false, nil
		}
		signed.Rival = &wire.Rival{Digest: sha256.Sum256(held.Report), Signature: held.Signature}
	}
	report, err := wire.DecodeReport(signed.Report, s.newest.Seats())
	if err != nil {
		return false, fmt.Errorf("a seal's report: %w", err)
	}
	// A correct seal may name a roster that this node has yet to learn of, and must not lose entries.
	if slices.ContainsFunc(report.Entries, func(e seal.Entry) bool { return e.Epoch > s.newest.Epoch }) {
		return false, nil
	}
	// Only a store from before the first change has true floors.
	report.Floors = slices.DeleteFunc(report.Floors, func(floor mbrb.Slot) bool { return signed.Epoch > 0 || !h.sealed.Has(floor.Sender) })
	report.Ends = slices.DeleteFunc(report.Ends, func(e seal.End) bool { return e.Epoch >= signed.Epoch || !h.sealed.At(e.Epoch).Has(e.Sender) })
	report.Entries = s.verified(slices.DeleteFunc(report.Entries, func(e seal.Entry) bool { return !h.entries.Lacks(e.Statement) }))
	h.add(signed, report)
	return true, nil
}

// verified returns the entries that have their sender's signature.
func (s *Succession) verified(entries []seal.Entry) (valid []seal.Entry) {
	byEpoch := map[uint64][]seal.Entry{}
	for _, e := range entries {
		byEpoch[e.Epoch] = append(byEpoch[e.Epoch], e)
	}
	for _, epoch := range slices.Sorted(maps.Keys(byEpoch)) {
		bundles := make([]mbrb.Bundle, len(byEpoch[epoch]))
		for i, e := range byEpoch[epoch] {
			bundles[i] = mbrb.Bundle{Statement: e.Statement, Signatures: []mbrb.Signature{{Signer: e.Sender, Bytes: e.Signature}}}
		}
		for i, v := range s.newest.At(epoch).Verify(bundles...) {
			if !v.Forged() {
				valid = append(valid, byEpoch[epoch][i])
			}
		}
	}
	return valid
}
