package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// startingBalance is what each member of the first roster has. Later members begin with nothing.
const startingBalance = 100

// transfer is the one kind of message. Accounts are peer IDs, since a name can pass to another key.
type transfer struct {
	To     peer.ID
	Amount uint64
}

func (t transfer) encode() []byte { return fmt.Appendf(nil, "pay %s %d", t.To, t.Amount) }

func parseTransfer(message []byte) (t transfer, err error) {
	words := strings.SplitN(string(message), " ", 3)
	if len(words) != 3 || words[0] != "pay" {
		return t, errors.New("it is no payment")
	}
	if t.To, err = peer.Decode(words[1]); err != nil {
		return t, errors.New("the payee is no peer ID")
	}
	if t.Amount, err = strconv.ParseUint(words[2], 10, 64); err != nil || t.Amount == 0 {
		return t, errors.New("the amount is no whole number above 0")
	}
	return t, nil
}

// validate is the node's validator. It must answer alike on every member, so it cannot look at
// balances: members see different owners' transfers in different orders.
func validate(_ context.Context, sender peer.ID, message []byte) error {
	t, err := parseTransfer(message)
	if err == nil && t.To == sender {
		return errors.New("the payee is the payer")
	}
	return err
}

// ledger is one node's view of the accounts. It is saved as a whole, so its cursor always covers
// exactly the transfers that it has seen.
//
// Only its owner can spend from an account, and every node applies an owner's transfers in the order
// of their seqs. So a transfer without funds waits, with the owner's later ones, until funds come.
// Refusing it for good would be wrong: another node may have seen a payment to the owner first.
//
// The owner's later transfers also wait behind a gap. After a split, other nodes may have the missing
// ones, and this node may still get them late.
type ledger struct {
	Cursor   *p2p.Cursor
	Accounts map[string]*account // by the text of a peer ID
}

type account struct {
	Balance uint64
	Done    uint64            // the last seq that was applied whole
	Waiting map[uint64]*batch // by seq
}

// batch is the transfers of one seq that are not applied yet.
type batch struct {
	Transfers []transfer
	Complete  bool
}

func newLedger(swarm *identity.Swarm) *ledger {
	l := &ledger{p2p.NewCursor(swarm.ID()), map[string]*account{}}
	for swarm.Previous() != nil {
		swarm = swarm.Previous()
	}
	for _, founder := range swarm.Members() {
		l.account(founder.ID).Balance = startingBalance
	}
	return l
}

func (l *ledger) account(owner peer.ID) *account {
	if l.Accounts[owner.String()] == nil {
		l.Accounts[owner.String()] = &account{Waiting: map[uint64]*batch{}}
	}
	return l.Accounts[owner.String()]
}

func (l *ledger) add(d p2p.Delivery) {
	if l.Cursor.Advance(d); d.Gap != nil {
		return
	}
	payer := l.account(d.ID.Sender)
	b := cmp.Or(payer.Waiting[d.ID.Seq], new(batch))
	// A quorum that ran no validator can have signed anything.
	if t, err := parseTransfer(d.Data); err == nil {
		b.Transfers = append(b.Transfers, t)
	}
	payer.Waiting[d.ID.Seq], b.Complete = b, d.ID.Index == d.BatchSize-1
	l.settle(payer)
}

func (l *ledger) settle(payer *account) {
	for {
		switch b := payer.Waiting[payer.Done+1]; {
		case b != nil && len(b.Transfers) > 0 && b.Transfers[0].Amount <= payer.Balance:
			t, payee := b.Transfers[0], l.account(b.Transfers[0].To)
			b.Transfers = b.Transfers[1:]
			payer.Balance -= t.Amount
			payee.Balance += t.Amount
			l.settle(payee)
		case b != nil && len(b.Transfers) == 0 && b.Complete:
			payer.Done++
			delete(payer.Waiting, payer.Done)
		default:
			return
		}
	}
}

func (a *account) waiting() (transfers int) {
	for _, b := range a.Waiting {
		transfers += len(b.Transfers)
	}
	return transfers
}
