//go:build linux

package testnet

import (
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/netns"
)

func TestABroadcastCrossesShapedLinks(t *testing.T) {
	testenv.NeedLong(t)
	needShaping(t)
	t.Parallel()
	const size = 256 << 10
	shape := netns.Shape{BitsPerSecond: 20e6, BurstBytes: 32 << 10, Latency: 50 * time.Millisecond}
	s := upShaped(t, Config{Params: four}, shape)
	observer := s.addObserver()
	downlink := s.network.Downlink(int(observer))
	if _, err := downlink.Traffic(); err == nil {
		t.Error("a link that was not limited has a token bucket")
	}
	must(t, downlink.Limit(shape))

	_, err := s.prepare(workload{0: randomMessage(size)}, append(s.everyone(), observer)).run(testenv.Patience)
	must(t, err)
	if sent, received := s.uploads()[0].Bytes, s.traffic(downlink).Bytes; sent < size || received < size {
		t.Errorf("the token buckets passed %d bytes from the sender and %d to the observer, want at least %d", sent, received, size)
	}
}
