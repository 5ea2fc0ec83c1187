package shards

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

func TestAnyNeededShardsRebuildTheStripe(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	random := rand.New(source)
	var sender, receiver Coder
	for range 300 {
		count := 1 + random.IntN([]int{4, 16, wire.MaxShards}[random.IntN(3)])
		needed, data := 1+random.IntN(count), make([]byte, 1+random.IntN(3000))
		_, _ = source.Read(data)
		stripe, all := sender.Encode(data, needed, count)
		some := make([][]byte, count)
		for _, i := range random.Perm(count)[:needed] {
			if some[i] = all[i]; !Matches(stripe, i+1, all[i]) {
				t.Fatalf("shard %d of %d does not match its hash", i+1, count)
			}
		}
		if got := bytes.Join(receiver.Decode(stripe, some), nil); !bytes.Equal(got, data) {
			t.Fatalf("%d of %d shards of %d bytes gave other bytes", needed, count, len(data))
		}
	}
}

func TestAShardMatchesOnlyItsOwnHash(t *testing.T) {
	stripe, all := new(Coder).Encode([]byte("abcdef"), 2, 3)
	if Matches(stripe, 2, all[0]) || Matches(stripe, 4, all[0]) || Matches(stripe, 1, []byte("abd")) || Matches(stripe, 1, []byte("abc\x00")) {
		t.Error("a wrong shard matched")
	}
}
