package main

import (
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func TestStatusListsTransfersAndBadShards(t *testing.T) {
	text := func(s p2p.Status) string {
		var table strings.Builder
		printStatus(&table, s, time.Time{}, 80)
		return table.String()
	}
	if got := text(p2p.Status{}); strings.Contains(got, "TRANSFER") || strings.Contains(got, "shard") {
		t.Errorf("an idle node shows\n%s", got)
	}
	s := p2p.Status{Counters: p2p.Counters{BadShards: 2}, Transfers: make([]p2p.Transfer, maxShownRows+3)}
	s.Transfers[0] = p2p.Transfer{Name: "alice", Seq: 4, Outgoing: true, Bytes: 1 << 20, Size: 4 << 20}
	s.Transfers[1] = p2p.Transfer{Name: "\x1b[2J", Seq: 7, Bytes: 999, Size: 1000}
	for _, want := range []string{"alice\t4\tout\t1 MiB of 4 MiB\t25%\n", `\x1b[2J` + "\t7\tin\t999 B of 1000 B\t99%\n", "and 3 more", "dropped\t2 bad shards\n"} {
		if got := text(s); !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}
