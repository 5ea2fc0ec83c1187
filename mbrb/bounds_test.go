package mbrb_test

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// allowed calls use with every swarm of up to 64 members.
func allowed(use func(mbrb.Params)) {
	for n := 1; n <= 64; n++ {
		for t := 0; 3*t < n; t++ {
			for d := 0; 3*t+2*d < n; d++ {
				use(mbrb.Params{N: n, T: t, D: d})
			}
		}
	}
}

func TestQuorumsShareACorrectMemberAndAreInReach(t *testing.T) {
	allowed(func(p mbrb.Params) {
		q := p.Quorum()
		if shared := 2*q - p.N; shared <= p.T || shared-2 > p.T || q > p.N-p.T-p.D {
			t.Errorf("%+v: quorum %d", p, q)
		}
	})
}

func TestTimeCostAsThePaperStatesIt(t *testing.T) {
	allowed(func(p mbrb.Params) {
		for c := p.N - p.T; c <= p.N; c++ {
			b, err := p.Bounds(c)
			if err != nil {
				t.Fatal(err)
			}
			correct, d, half := float64(c), float64(p.D), float64(p.N+p.T)/2
			two := d < (correct-math.Floor(half))/(math.Floor(half)+1)
			three := d < correct-math.Sqrt(correct*half)
			if (b.Steps == 2) != two || (b.Steps <= 3) != (two || three) {
				t.Errorf("%+v, c=%d: %+v", p, c, b)
			}
		}
	})
}

func TestBoundsWorkedOutFromTheFormulas(t *testing.T) {
	for _, test := range []struct {
		params mbrb.Params
		c      int
		want   mbrb.Bounds
	}{
		{mbrb.Params{N: 4, T: 1}, 3, mbrb.Bounds{Deliverers: 3, DeliverersInTwoSteps: 3, Steps: 2, MaxMessages: 32}},
		{mbrb.Params{N: 100, T: 10, D: 10}, 90, mbrb.Bounds{Deliverers: 80, DeliverersInTwoSteps: 58, Steps: 3, MaxMessages: 20000}},
		{mbrb.Params{N: 100, T: 10, D: 25}, 90, mbrb.Bounds{Deliverers: 65, Steps: 4, MaxMessages: 20000}},
		{mbrb.Params{N: 100, T: 10, D: 34}, 90, mbrb.Bounds{Deliverers: 56, Steps: 5, MaxMessages: 20000}},
	} {
		if got, err := test.params.Bounds(test.c); err != nil || got != test.want {
			t.Errorf("%+v, c=%d: got %+v, %v; want %+v", test.params, test.c, got, err, test.want)
		}
	}
}

func TestImpossibleParametersAreRefusedWithTheNearest(t *testing.T) {
	for params, want := range map[mbrb.Params]string{
		{N: 7, T: 1, D: 2}:         "n=8 t=1 d=2, or n=7 t=1 d=1, or n=7 t=0 d=2",
		{N: 3, T: 1}:               "n=4 t=1 d=0, or n=3 t=0 d=0",
		{N: 0}:                     "1 to 256",
		{N: 257}:                   "1 to 256",
		{N: 4, T: -1}:              "t=-1",
		{N: 4, T: math.MaxInt / 2}: "from 0 to n",
	} {
		if err := params.Validate(); !errors.Is(err, mbrb.ErrParams) || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", params, err, want)
		}
	}
	for _, c := range []int{2, 5} {
		if _, err := (mbrb.Params{N: 4, T: 1}).Bounds(c); !errors.Is(err, mbrb.ErrParams) {
			t.Errorf("c=%d: got %v", c, err)
		}
	}
}
