package checker

import (
	"bytes"
	"os"
	"strings"
	"testing"
)

func fixture(t *testing.T) string {
	t.Helper()
	data, err := os.ReadFile("testdata/v1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestVersion1IsReadAndWrittenUnchanged(t *testing.T) {
	var written bytes.Buffer
	if err := Read(strings.NewReader(fixture(t)), func(e Event) error { return NewWriter(&written).Write(e) }); err != nil {
		t.Fatal(err)
	}
	if written.String() != fixture(t) {
		t.Errorf("wrote\n%s", &written)
	}
}

// judge reports on a recording's last run.
func judge(recording string) (Report, error) {
	var c *Checker
	err := Read(strings.NewReader(recording), func(e Event) (err error) {
		if e.Run != nil {
			c, err = New(*e.Run)
			return err
		}
		return c.Add(e)
	})
	if err != nil {
		return Report{}, err
	}
	return c.Report(), nil
}

func TestVersion1IsJudged(t *testing.T) {
	r, err := judge(fixture(t) + "\r\n" + fixture(t))
	if err != nil {
		t.Fatal(err)
	}
	if r.Verdict != Held || r.C != 3 || r.Broadcasts != 2 || r.Deliveries != 4 || r.MinDeliverers != 2 || r.ObservedD != 1 || r.Copies != 6 || r.Bytes != 800 {
		t.Errorf("%+v", r)
	}
	if m := r.Messages[0]; m.At != 1 || m.First != 2 || m.Last != 3 || m.Copies != 6 || !m.Inside {
		t.Errorf("%+v", m)
	}
}

func TestReadNamesWhatIsWrongWithARecording(t *testing.T) {
	good := fixture(t)
	for want, recording := range map[string]string{
		"empty":                                     "",
		"line 1: a recording must begin":            `{"kind":"end"}`,
		"line 1: the recording has version 2":       strings.Replace(good, `"version":1`, `"version":2`, 1),
		"line 1: n=0":                               strings.Replace(good, `"n":3`, `"n":0`, 1),
		"line 1: unknown mode":                      strings.Replace(good, "paper", "rock", 1),
		"line 1: member 3 is listed":                strings.Replace(good, `"t":0`, `"byzantine":[3]`, 1),
		"line 2: not an event: digest":              strings.Replace(good, "00aa", "00zz", 1),
		"line 4: a send event names":                strings.Replace(good, "[1,2]", "[1,3]", 1),
		"line 14: unknown kind":                     good + `{"kind":"dance"}`,
		"line 14: a gap ends":                       good + `{"kind":"gap","seq":2}`,
		"line 14: the recording ends in the middle": good + `{"kind":"deli`,
		"line 14 is longer":                         good + strings.Repeat("x", 2*maxLine),
	} {
		if _, err := judge(recording); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
