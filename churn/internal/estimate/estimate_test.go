package estimate

import (
	"math"
	"testing"
)

func TestTheIntervalIsStudents(t *testing.T) {
	if e := Of([]float64{2, 4, 9}); e.Mean != 5 || math.Abs(e.Margin-8.957) > 0.001 {
		t.Errorf("got %+v, want 5 ± 8.957", e)
	}
	if e := Of([]float64{7}); e != (Estimate{Mean: 7, Count: 1}) {
		t.Errorf("one value gave %+v", e)
	}
	for degrees, want := range map[int]float64{11: 2.201, 20: 2.086, 30: 2.042, 120: 1.980} {
		if got := studentT(degrees); math.Abs(got-want) > 0.001 {
			t.Errorf("t for %d degrees is %v, want %v", degrees, got, want)
		}
	}
}
