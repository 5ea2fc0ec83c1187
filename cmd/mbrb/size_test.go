package main

import "testing"

func TestSizes(t *testing.T) {
	for text, want := range map[string]uint64{
		"4096": 4096, "12 B": 12, "500MB": 500e6, "1.5GiB": 3 << 29, "2k": 2000, formatSize(1 << 30): 1 << 30,
		"": 0, "0": 0, "-1": 0, "1,5GB": 0, "GiB": 0, "9999999999TB": 0,
	} {
		if got, err := parseSize(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
}
