package store

import (
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// This much is read at each start, which checks a small store whole and keeps
// the start of a large one quick. The rest is checked when it is read.
const (
	verifyRecords = 1024
	verifyBytes   = 2 << 20
)

// verifyOnOpen reads a store without writing, so that a damaged one stays as it is.
// exists says whether its making was ever finished.
func verifyOnOpen(d *pebbleDisk, records, owner string, exists bool, commitCount uint64) error {
	options := d.options()
	options.ReadOnly = true
	db, err := pebble.Open(records, options)
	if err != nil && !exists {
		return nil
	} else if err != nil {
		return damaged(err)
	}
	defer db.Close()

	r := Reader{source: pebbleSource{d.pebbleFiles, db}, cache: new(cache), damage: d.damage, view: true}
	used := r.record(key(kindHead), r.head.code)
	for _, kind := range []byte{kindCertificate, kindLog, kindSender, kindVote, kindValue} {
		if err := verifyKind(db, &r, kind); err != nil {
			return damaged(err)
		}
	}
	switch {
	case r.err != nil:
		return r.err
	case used && !exists:
		return badFormat(owner)
	case r.head.commits < commitCount:
		return damaged(fmt.Errorf("its last %d writes are missing", commitCount-r.head.commits))
	}
	return nil
}

func verifyKind(db *pebble.DB, r *Reader, kind byte) error {
	iter, err := db.NewIter(&pebble.IterOptions{LowerBound: key(kind), UpperBound: key(kind + 1)})
	if err != nil {
		return err
	}
	count, size := 0, 0
	for ok := iter.Last(); ok && count < verifyRecords && size < verifyBytes; ok = iter.Prev() {
		if count++; kind == kindValue {
			size += len(r.Value(slotOf(iter.Key())))
		}
	}
	return iter.Close()
}
