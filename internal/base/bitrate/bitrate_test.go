package bitrate

import (
	"strings"
	"testing"
	"time"
)

func TestRatesAreReadAsTcWritesThem(t *testing.T) {
	for text, want := range map[string]Rate{
		"50mbit": 50e6, "50Mbit": 50e6, "50 MBIT": 50e6, "800kbit": 800e3, "2.5gbit": 2.5e9, ".5mbit": 500e3,
		"1.001mbit": 1_001_000, "9600bit": 9600, "1kbit": 1e3, "1000gbit": 1e12, "20 Mbit/s": 20e6,
	} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("%q: got %d, %v, want %d", text, got, err, want)
		}
		if got, err := Parse(want.String()); got != want || err != nil {
			t.Errorf("%d prints as %v, which reads as %d, %v", want, want, got, err)
		}
	}
}

func TestABadRateIsShownTheForm(t *testing.T) {
	for _, text := range []string{
		"", "50", "mbit", "50mbps", "50MB", "-1mbit", "0mbit", "50bit", "1001gbit", "1e3mbit", "1,5mbit", "infmbit",
		strings.Repeat("9", 400) + "gbit",
	} {
		if got, err := Parse(text); err == nil || !strings.Contains(err.Error(), "looks like 800kbit") {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestTimeCountsEightBitsToAByte(t *testing.T) {
	if got := (50 * Mbit).Time(6_250_000_000); got != 1000*time.Second {
		t.Errorf("got %v", got)
	}
}
