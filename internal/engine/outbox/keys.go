package outbox

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
)

// Keyed is some messages under a key that their user chose. A key numbers its
// messages, and these begin at First.
type Keyed struct {
	First    uint64
	Messages [][]byte
	key      store.KeyHash
	sums     []byte
}

// NewKeyed does the hashing, which any goroutine may do.
func NewKeyed(key string, first uint64, messages [][]byte) Keyed {
	hash := sha256.Sum256([]byte(key))
	k := Keyed{First: first, Messages: messages, key: store.KeyHash(hash[:]), sums: make([]byte, 0, store.SumSize*len(messages))}
	for _, message := range messages {
		sum := sha256.Sum256(message)
		k.sums = append(k.sums, sum[:store.SumSize]...)
	}
	return k
}

// keyedMessages is a run whose messages, from first on, are not stored yet.
type keyedMessages struct {
	store.KeyRun
	first engine.MessageNumber
}

// Part is Count messages of a batch, from Index on.
type Part struct {
	Batch        store.Batch // of a finished one, only the Number, State and Seq
	Index, Count int
}

// Refusal says why a key cannot be used for its message of some Number.
type Refusal struct {
	Number uint64
	// Forgotten means that later messages under the key are known and this one is
	// not. Otherwise the key has other bytes there.
	Forgotten bool
}

// SubmitOnce is Submit for those of the messages that their key has not been used
// for. The others come first, and known says where they are. After a refusal nothing
// is submitted.
func (o *Outbox) SubmitOnce(k Keyed) (known []Part, first engine.MessageNumber, refusal *Refusal) {
	if slices.ContainsFunc(o.keyed, func(m keyedMessages) bool { return m.Key == k.key && m.First+m.Count() > k.First }) {
		o.StoreAll()
	}
	for len(k.Messages) > 0 {
		run, found := o.round.Store.NextKeyRun(k.key, k.First)
		if !found {
			break
		}
		if run.First > k.First {
			return nil, 0, &Refusal{k.First, true}
		}
		skipped := k.First - run.First
		part := Part{o.batchOfKey(run.Batch), int(run.Index + skipped), min(int(run.Count()-skipped), len(k.Messages))}
		for sum := range slices.Chunk(run.Sums[skipped*store.SumSize:][:part.Count*store.SumSize], store.SumSize) {
			if !bytes.HasPrefix(k.sums, sum) {
				return nil, 0, &Refusal{k.First, false}
			}
			k.First, k.Messages, k.sums = k.First+1, k.Messages[1:], k.sums[store.SumSize:]
		}
		known = append(known, part)
	}
	if first = o.Submit(k.Messages); len(k.Messages) > 0 {
		o.keyed = append(o.keyed, keyedMessages{store.KeyRun{Key: k.key, First: k.First, Sums: k.sums}, first})
	}
	return known, first, nil
}

func (o *Outbox) batchOfKey(number uint64) store.Batch {
	if b := o.byNumber[number]; b != nil {
		return b.Batch
	}
	if seq := o.round.Store.KeyedSeq(number); seq != 0 {
		return store.Batch{Number: number, State: store.Delivered, Seq: seq}
	}
	return store.Batch{Number: number, State: store.Withdrawn}
}

// storeKeys writes the keys of a new batch's messages in the same commit, and makes
// room for them.
func (o *Outbox) storeKeys(b *batch) {
	var runs []store.KeyRun
	for end := b.first + engine.MessageNumber(b.Count); len(o.keyed) > 0 && o.keyed[0].first < end; {
		m := &o.keyed[0]
		run, count := m.KeyRun, min(m.Count(), uint64(end-m.first))
		run.Batch, run.Index, run.Sums = b.Number, uint64(m.first-b.first), m.Sums[:count*store.SumSize]
		runs = append(runs, run)
		m.first, m.First, m.Sums = m.first+engine.MessageNumber(count), m.First+count, m.Sums[len(run.Sums):]
		if len(m.Sums) == 0 {
			o.keyed[0], o.keyed = keyedMessages{}, o.keyed[1:]
		}
	}
	if b.Keyed = len(runs) > 0; b.Keyed {
		o.round.Store.SetKeys(b.Number, runs)
	}
	for more := true; more && o.round.Store.Head().KeyBytes > o.round.Limits.KeyBytes; {
		more = o.round.Store.DeleteOldestKeys()
	}
}
