//go:build linux

package testnet

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/netns"
)

const (
	unitSeconds  = "s"
	unitFloors   = "x-floor"
	unitUploaded = "copies-uploaded"
	unitBackstop = "backstop-sends"
	unitLost     = "lost-copies"
)

func floor(size int, link netns.Shape) time.Duration {
	return time.Duration(float64(8*size) / float64(link.BitsPerSecond) * float64(time.Second))
}

// measure times a workload against so many copies of member 0's payload. The
// frozen members stop at the last moment, so the sender still counts on them.
func (s *shapedSwarm) measure(w workload, floorCopies int, frozen members) (figures, error) {
	size, before := w[0].size(), s.uploads()
	readers := slices.DeleteFunc(s.correctRunning(), func(m mbrb.Member) bool { return slices.Contains(frozen, m) })
	prepared := s.prepare(w, readers)
	must(s.t, s.Pause(frozen...))
	elapsed, err := prepared.run(testenv.Patience)
	if err != nil {
		return nil, err
	}
	time.Sleep(*benchLinger) // copies that come late are uploaded too
	f := figures{unitSeconds: elapsed.Seconds(), unitFloors: elapsed.Seconds() / floor(floorCopies*size, s.uplink).Seconds()}
	after := s.uploads()
	for _, m := range readers {
		counters := s.status(m).Counters
		f[unitUploaded] = max(f[unitUploaded], float64(after[m].Bytes-before[m].Bytes)/float64(size))
		f[unitBackstop] += float64(counters.Backstop)
		f[unitLost] += float64(counters.LostCopies)
	}
	return f, nil
}

// measureGossip follows the journals, since gossipsub nodes serve no deliveries.
func (s *shapedSwarm) measureGossip(batches [][]byte) (figures, error) {
	const (
		// meshForming is two of gossipsub's heartbeats, in which it picks its mesh.
		meshForming     = 2 * time.Second
		journalInterval = 50 * time.Millisecond
	)
	type delivery struct {
		member mbrb.Member
		seq    uint64
	}
	missing := map[delivery]checker.Digest{}
	for i, batch := range batches {
		digest := checker.DigestOf(batch)
		for _, m := range s.everyone() {
			missing[delivery{m, uint64(i + 1)}] = digest
		}
	}
	time.Sleep(meshForming)
	start := time.Now()
	for _, batch := range batches {
		must(s.t, s.Broadcast(s.t.Context(), 0, batch))
	}
	for len(missing) > 0 {
		if time.Since(start) > testenv.Patience {
			return nil, fmt.Errorf("gossipsub lost %d deliveries", len(missing))
		}
		time.Sleep(journalInterval)
		events, err := s.journal.Read()
		must(s.t, err)
		for _, e := range events {
			if key := (delivery{e.Member, e.Seq}); e.Kind == checker.Deliver && e.Digest == missing[key] {
				delete(missing, key)
			}
		}
	}
	return figures{unitSeconds: time.Since(start).Seconds()}, nil
}

// measureBusyVoter has member 1 send one small message after another, for as long
// as member 0's upload lasts.
func (s *shapedSwarm) measureBusyVoter(p payload) (figures, error) {
	readers, pause := s.correctRunning(), floor(p.size(), s.uplink)/10
	upload, uploaded := s.prepare(workload{0: p}, readers), make(chan error, 1)
	f := figures{}
	var uploadTime time.Duration
	go func() {
		var err error
		uploadTime, err = upload.run(testenv.Patience)
		uploaded <- err
	}()
	for {
		select {
		case err := <-uploaded:
			if err == nil && f["samples"] == 0 {
				err = errors.New("the upload ended before the first sample")
			}
			f["s-upload"] = uploadTime.Seconds()
			return f, err
		case <-time.After(pause):
		}
		elapsed, err := s.prepare(workload{1: {messages: [][]byte{[]byte("hi")}}}, readers).run(testenv.Patience)
		if err != nil {
			return nil, err
		}
		f["s-worst"] = max(f["s-worst"], elapsed.Seconds())
		f["samples"]++
	}
}

func (s *shapedSwarm) measureSlowReceiver(p payload, receiver mbrb.Member) (figures, error) {
	const maxFloors = 3
	shape, downlink := shapeAt(*benchSlowRate), s.network.Downlink(int(receiver))
	must(s.t, downlink.Limit(shape))
	downloaded := func() float64 { return float64(s.traffic(downlink).Bytes) / float64(p.size()) }
	readers, oneCopy := s.everyone(), floor(p.size(), shape)
	if !slices.Contains(readers, receiver) {
		readers = append(readers, receiver)
	}
	elapsed, err := s.prepare(workload{0: p}, readers).run(maxFloors * oneCopy)
	if err != nil {
		return nil, fmt.Errorf("%w; the receiver downloaded %.2f copies", err, downloaded())
	}
	f := figures{unitSeconds: elapsed.Seconds(), unitFloors: elapsed.Seconds() / oneCopy.Seconds(), "copies-at-delivery": downloaded()}
	time.Sleep(*benchSlowLinger)
	f["copies-downloaded"] = downloaded()
	return f, nil
}
