package control

import (
	"strings"
	"testing"
	"time"
)

func TestSinceIsAnAgeOrATime(t *testing.T) {
	now := time.Date(2026, 3, 2, 12, 0, 0, 0, time.FixedZone("", 2*3600))
	for text, want := range map[string]string{
		"90m": "2026-03-02T08:30:00Z", "2d": "2026-02-28T10:00:00Z", " 0s ": "2026-03-02T10:00:00Z", "09:30": "2026-03-02T07:30:00Z", "9:30:15": "2026-03-02T07:30:15Z",
		"2026-03-01": "2026-02-28T22:00:00Z", "2026-03-01 09:30": "2026-03-01T07:30:00Z", "2026-03-01 09:30:15": "2026-03-01T07:30:15Z",
		"2026-03-01T09:30:15.5Z": "2026-03-01T09:30:15.5Z", "2026-03-01T09:30-01:00": "2026-03-01T10:30:00Z", "0001-01-01": "1970-01-01T00:00:00Z",
		"-1h": "in the future", "12:01": "in the future",
		"": "give an age", "2": "give an age", "2 days": "give an age", "2026-02-30": "give an age", "03/01/2026": "give an age",
	} {
		at, err := ParseSince(text, now)
		got := at.UTC().Format(time.RFC3339Nano)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q gave %s, want %s", text, got, want)
		}
	}
}
