package store

import (
	"context"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
)

const (
	// Pruned records are compacted away once they are minReclaim, and one in reclaimShare of
	// all. A compaction also rewrites their neighbours, so it must not come too often.
	minReclaim   = 2 << 20
	reclaimShare = 5

	reclaimInterval = time.Second
)

// startReclaiming looks after the disk's space following each commit, until the disk is closed.
// Pebble compacts only as it is written to, so it would keep what a lower retention has pruned.
func (d *pebbleDisk) startReclaiming() {
	ctx, cancel := context.WithCancel(context.Background())
	var worker sync.WaitGroup
	d.changed = wait.NewSignal()
	worker.Go(func() {
		for low := false; ; wait.Sleep(ctx, reclaimInterval) {
			select {
			case <-ctx.Done():
				return
			case <-d.changed:
			}
			if err := d.reclaim(ctx); err != nil && ctx.Err() == nil && d.fs.failure() == nil {
				log.Warnw("cannot compact pruned records", "cause", err)
			}
			space, wasLow := d.space(), low
			if low = space.Low(); low && !wasLow {
				log.Warnw("the disk is nearly full, and the node stops when it is", "free_bytes", space.Free, "folder", d.fs.PathDir(d.dir))
			}
		}
	})
	d.closers = append(d.closers, closerFunc(func() error {
		cancel()
		worker.Wait()
		return nil
	}))
}

func (d *pebbleDisk) reclaim(ctx context.Context) error {
	all, err := d.db.EstimateDiskUsage([]byte{0}, []byte{0xff})
	if err != nil || all < minReclaim || d.fs.failure() != nil {
		return err
	}
	pruned, err := d.prunedRanges()
	var bytes uint64
	for _, keys := range pruned {
		size, err := d.db.EstimateDiskUsage(keys.Start, keys.End)
		if err != nil {
			return err
		}
		bytes += size
	}
	if err != nil || bytes < max(minReclaim, all/reclaimShare) {
		return err
	}
	for _, keys := range pruned {
		if err := d.db.Compact(ctx, keys.Start, keys.End, false); err != nil {
			return err
		}
	}
	return nil
}

// prunedRanges returns the keys of the values and certificates that retention has passed.
func (d *pebbleDisk) prunedRanges() (pruned []pebble.KeyRange, _ error) {
	// This reader has its own lock, since Close holds the other while it waits for reclaim.
	r := Reader{source: pebbleSource{&pebbleFiles{db: d.db, fs: d.fs}, d.db}}
	for state, found := r.nextSender(0); found; state, found = r.nextSender(state.Sender + 1) {
		if sender, last := state.Sender, state.Pruned; last != 0 {
			for _, kind := range []byte{kindValue, kindCertificate} {
				pruned = append(pruned, pebble.KeyRange{Start: slotKey(kind, sender, 0), End: slotKey(kind, sender, last)})
			}
		}
	}
	return pruned, r.err
}

func (d *pebbleDisk) space() Space {
	usage, _ := d.fs.GetDiskUsage(d.dir)
	return Space{Free: usage.AvailBytes, Total: usage.TotalBytes}
}
