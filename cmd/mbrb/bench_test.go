package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/bench"
)

func TestBenchShowsTheUplinkFiguresOnlyUnderACap(t *testing.T) {
	plain := benchReport{N: 4, Size: 256, Senders: "one", Runs: 1, Results: []bench.Result{{System: bench.Gossipsub}}}
	capped := plain
	capped.Uplink = 50 * bitrate.Mbit
	capped.Results = []bench.Result{{System: bench.Gossipsub, FloorMultiple: 3.25, MostUploaded: 3.5, FloodPublish: new(false)}}
	for _, report := range []benchReport{plain, capped} {
		var output strings.Builder
		report.print(&output)
		if err := json.NewEncoder(&output).Encode(report); err != nil {
			t.Fatal(err)
		}
		for _, part := range []string{
			"uplinks of 50mbit", "× floor\tcopies", "3.25\t3.50", "gossipsub is shown without flood publishing",
			`"uplink_bits_per_s":50000000`, `"floor_multiple":3.25`, `"most_uploaded_copies":3.5`, `"flood_publish":false`,
		} {
			if want := report.Uplink > 0; strings.Contains(output.String(), part) != want {
				t.Errorf("%q must appear only under a cap, but with %v the output is:\n%s", part, report.Uplink, &output)
			}
		}
	}
}
