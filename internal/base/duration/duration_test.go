package duration

import (
	"testing"
	"time"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "90m": 90 * time.Minute, "30d": 720 * time.Hour, "0.1d": 144 * time.Minute,
		"1d12h30m": 36*time.Hour + 30*time.Minute, "-1d1h": -25 * time.Hour, "106751d": 106751 * 24 * time.Hour,
	} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("%q gave %s, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "30", "d", "1d2", "1d-1h", "1h1d", "1d1d", "2 days", "106752d", "106751d24h", "99999999999999999999d"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q gave %s", text, got)
		}
	}
}

func TestWhatIsPrintedReadsBack(t *testing.T) {
	for _, text := range []string{"0s", "250ms", "10s", "1m10s", "10m", "1h0m10s", "1h10m", "36h", "30d", "-2d"} {
		if d, err := Parse(text); err != nil || Format(d) != text {
			t.Errorf("%q gave %s, %v", text, Format(d), err)
		}
	}
}
