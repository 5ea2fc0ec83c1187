package journal

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

func wantSeqs(t *testing.T, r *Reader, want ...uint64) {
	t.Helper()
	events, err := r.Read()
	var got []uint64
	for _, e := range events {
		got = append(got, e.Seq)
	}
	if err != nil || !slices.Equal(got, want) {
		t.Fatalf("read seqs %v with error %v, want %v", got, err, want)
	}
}

func TestALineCutByAKillIsNeverRead(t *testing.T) {
	home := t.TempDir()
	reader := NewReader([]string{home})
	wantSeqs(t, reader)
	for life := range uint64(3) {
		var past uint64
		w, restarted, err := Open(home, func(checker.Event) { past++ })
		if err != nil || restarted != (life > 0) || past != life {
			t.Fatalf("life %d: restarted %v, %d past events, error %v", life, restarted, past, err)
		}
		if err := w.Write(checker.Event{Kind: checker.Deliver, Seq: life + 1}); err != nil {
			t.Fatal(err)
		}
		if _, err := w.file.WriteString(`{"kind":"deliver","seq":9`); err != nil {
			t.Fatal(err)
		}
		_ = w.file.Close()
		wantSeqs(t, reader, life+1)
	}
	wantSeqs(t, NewReader([]string{home}), 1, 2, 3)
}

func TestVersions(t *testing.T) {
	events, err := NewReader([]string{"testdata/v1"}).Read()
	if err != nil || len(events) != 2 || events[1].Kind != checker.Deliver || events[1].Digest != 0xff {
		t.Errorf("version 1 gave %+v, %v", events, err)
	}
	home := t.TempDir()
	if err := os.WriteFile(filepath.Join(home, File), []byte("{\"journal\":2}\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, _, err := Open(home, nil); err == nil || !strings.Contains(err.Error(), "version 1") {
		t.Errorf("version 2 gave %v", err)
	}
}
