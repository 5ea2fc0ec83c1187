package main

import (
	"reflect"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/sim"
)

func TestTheReplayCommandGivesTheSameScenario(t *testing.T) {
	for seed := range uint64(2000) {
		want, cmd := sim.Mix(seed), &cobra.Command{}
		scenario := scenarioFlags(cmd)
		parsed := cmd.Flags().Uint64("seed", 0, "")
		if err := cmd.ParseFlags(strings.Fields(want.Command())[2:]); err != nil {
			t.Fatal(err)
		}
		got := scenario(*parsed)
		if want.Liars == 0 {
			got.Strategies, want.Strategies = nil, nil
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("%s gives\n%+v\nand not\n%+v", want.Command(), got, want)
		}
	}
}
