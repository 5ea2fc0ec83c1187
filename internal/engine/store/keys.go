package store

import (
	"encoding/binary"
	"math"
)

// KeyHash stands for a key that a user chose.
type KeyHash [16]byte

// SumSize is the length of a message's checksum.
const SumSize = 8

// keyRunOverhead is about what a run takes on disk beside its checksums.
const keyRunOverhead = 100

// KeyRun says where some messages under one key went. A key numbers its messages,
// and those from First on are in a Batch, from Index on.
type KeyRun struct {
	Key                 KeyHash
	First, Batch, Index uint64
	Sums                []byte // SumSize bytes for each message
}

// Count returns the number of the run's messages.
func (run *KeyRun) Count() uint64 { return uint64(len(run.Sums) / SumSize) }

func (run *KeyRun) code(c *coder) {
	c.uint(&run.First, &run.Batch, &run.Index)
	c.bytes(&run.Sums)
}

// keyRef names a run's record. That goes by the run's last number, so it is found
// by seeking any of them.
type keyRef struct {
	key  KeyHash
	last uint64
}

func (ref keyRef) record() []byte {
	return binary.BigEndian.AppendUint64(append(key(kindKeyRun), ref.key[:]...), ref.last)
}

// batchKeys lists the runs in one batch, and outlives the batch.
type batchKeys struct {
	seq   uint64 // under which the batch was delivered
	bytes uint64
	refs  []keyRef
}

func (b *batchKeys) code(c *coder) {
	c.uint(&b.seq, &b.bytes)
	list(c, &b.refs, func(ref *keyRef) {
		c.fixed(ref.key[:])
		c.uint(&ref.last)
	})
}

// SetKeys stores all the runs of one batch.
func (s *Store) SetKeys(batch uint64, runs []KeyRun) {
	var all batchKeys
	for _, run := range runs {
		ref := keyRef{run.Key, run.First + run.Count() - 1}
		all.refs, all.bytes = append(all.refs, ref), all.bytes+keyRunOverhead+uint64(len(run.Sums))
		s.put(ref.record(), run.code)
	}
	s.head.KeyBytes += all.bytes
	s.put(numberKey(kindBatchKeys, batch), all.code)
}

// SetKeyedSeq notes the seq of a delivered batch beside its keys, if they are kept.
func (s *Store) SetKeyedSeq(batch, seq uint64) {
	var all batchKeys
	if key := numberKey(kindBatchKeys, batch); s.record(key, all.code) {
		all.seq = seq
		s.put(key, all.code)
	}
}

// DeleteKeys removes a batch's runs.
func (s *Store) DeleteKeys(batch uint64) {
	var all batchKeys
	if key := numberKey(kindBatchKeys, batch); s.record(key, all.code) {
		for _, ref := range all.refs {
			s.delete(ref.record())
		}
		s.head.KeyBytes -= all.bytes
		s.delete(key)
	}
}

// DeleteOldestKeys removes the runs of the first batch that has any, and reports
// whether there was one.
func (s *Store) DeleteOldestKeys() bool {
	batch, found := s.first(numberKey(kindBatchKeys, s.head.keysFrom), key(kindBatchKeys+1), func(*coder) {})
	if found {
		s.DeleteKeys(batch)
		s.head.keysFrom = batch + 1
	}
	return found
}

// NextKeyRun returns a key's first run that does not end before a number.
func (r *Reader) NextKeyRun(hash KeyHash, number uint64) (run KeyRun, found bool) {
	run.Key = hash
	_, found = r.first(keyRef{hash, number}.record(), keyRef{hash, math.MaxUint64}.record(), run.code)
	return run, found
}

// KeyedSeq returns what SetKeyedSeq stored.
func (r *Reader) KeyedSeq(batch uint64) uint64 {
	var all batchKeys
	r.record(numberKey(kindBatchKeys, batch), all.code)
	return all.seq
}
