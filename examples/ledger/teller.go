package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

const commands = "the commands are: pay NAME AMOUNT REFERENCE, balances, admit NAME=ID"

// teller carries out one member's commands. It keeps nothing in memory, so it can crash at any point.
type teller struct {
	node *p2p.Node
	path string // of the saved ledger
}

func (t teller) do(ctx context.Context, command string) (string, error) {
	switch words := strings.Fields(command); {
	case len(words) == 4 && words[0] == "pay":
		return t.pay(ctx, words[1], words[2], words[3])
	case len(words) == 1 && words[0] == "balances":
		return t.balances(ctx)
	case len(words) == 2 && words[0] == "admit":
		return t.admit(ctx, words[1])
	}
	return "", errors.New(commands)
}

// pay uses the reference as the broadcast's key. A payer that cannot tell whether a payment went
// out repeats the command, and still pays once.
func (t teller) pay(ctx context.Context, name, amount, reference string) (string, error) {
	members := t.node.Members().Members
	payee := slices.IndexFunc(members, func(m p2p.Member) bool { return m.Name == name })
	coins, err := strconv.ParseUint(amount, 10, 64)
	if payee < 0 || err != nil {
		return "", fmt.Errorf("give a whole amount, and one of %q", members)
	}
	id, err := t.node.BroadcastOnce(ctx, reference, transfer{members[payee].ID, coins}.encode())
	if errors.Is(err, p2p.ErrKeyConflict) {
		return "", fmt.Errorf("%q is the reference of another payment", reference)
	}
	return fmt.Sprintf("%s is on record as seq %d", reference, id.Seq), err
}

// admit approves a new member. It is in once a quorum of the members has given the same command.
func (t teller) admit(ctx context.Context, newcomer string) (string, error) {
	member, err := identity.ParseMember(newcomer)
	if err != nil {
		return "", err
	}
	proposal, err := t.node.Propose(ctx, p2p.Change{Add: []identity.Member{member}})
	switch {
	case proposal.InForce:
		return member.Name + " is a member", err
	case proposal.ApprovalsNeeded > 0:
		return member.Name + " awaits the approval of others", err
	}
	return member.Name + " is approved, and is a member once its node answers", err
}

func (t teller) balances(ctx context.Context) (string, error) {
	l, err := t.book(ctx)
	if err != nil {
		return "", err
	}
	var all []string
	for _, member := range t.node.Members().Members {
		a := l.account(member.ID)
		line := fmt.Sprintf("%q has %d", member, a.Balance)
		if a.waiting() > 0 {
			line += fmt.Sprintf(" and %d unpaid", a.waiting())
		}
		all = append(all, line)
	}
	return strings.Join(all, ", "), nil
}

// book brings the saved ledger up to date. The accounts and the cursor are saved in one step, so a
// crash books nothing twice, and neither does a node that was restored from a backup.
func (t teller) book(ctx context.Context) (*ledger, error) {
	l := newLedger(t.node.Swarm())
	saved, err := os.ReadFile(t.path)
	if err == nil {
		err = json.Unmarshal(saved, l)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w", t.path, err)
	}
	for d, err := range t.node.Unread(ctx, l.Cursor) {
		if err != nil {
			return nil, err
		}
		l.add(d)
	}
	return l, t.save(l)
}

func (t teller) save(l *ledger) error {
	draft, err := os.Create(t.path + ".new")
	if err != nil {
		return err
	}
	if err := errors.Join(json.NewEncoder(draft).Encode(l), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), t.path)
}
