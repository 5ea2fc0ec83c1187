package main

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/test"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func TestAnOwnersTransfersWaitBehindASplitUntilItIsFilled(t *testing.T) {
	owner, first, second := test.RandPeerIDFatal(t), test.RandPeerIDFatal(t), test.RandPeerIDFatal(t)
	l := &ledger{p2p.NewCursor(identity.SwarmID{}), map[string]*account{}}
	l.account(owner).Balance = 10
	pays := func(seq uint64, to peer.ID) p2p.Delivery {
		return p2p.Delivery{ID: identity.MessageID{Sender: owner, Seq: seq}, Data: transfer{to, 10}.encode(), BatchSize: 1}
	}
	l.add(p2p.Delivery{Gap: &p2p.Gap{Sender: owner, FirstSeq: 1, LastSeq: 1, Cause: p2p.GapSplit}})
	if l.add(pays(2, second)); l.account(owner).Balance != 10 {
		t.Fatal("it has paid past the gap")
	}
	if l.add(pays(1, first)); l.account(first).Balance != 10 || l.account(second).Balance != 0 {
		t.Errorf("the payees have %d and %d", l.account(first).Balance, l.account(second).Balance)
	}
}
