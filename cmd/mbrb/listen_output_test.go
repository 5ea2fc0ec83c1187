package main

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/libp2p/go-libp2p/core/test"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func linesForm(dst []byte, d p2p.Delivery) []byte { return append(append(dst, d.Data...), '\n') }

// A reader that is killed leaves its output as some write has left it, and the next
// appends to that.
func TestEveryWriteOfListenEndsWithAMessage(t *testing.T) {
	var out bytes.Buffer
	p, message := &printer{out: &out, form: linesForm}, bytes.Repeat([]byte("x"), 999)
	for range 3 * printBytes / len(message) {
		if err := p.print(p2p.Delivery{Data: message}); err != nil || out.Len()%(len(message)+1) != 0 {
			t.Fatalf("the output ends within a line, at byte %d: %v", out.Len(), err)
		}
	}
	if out.Len() < 2*printBytes {
		t.Errorf("only %d bytes were written", out.Len())
	}
}

// failingFile is a real file whose disk fails at the sync.
type failingFile struct{ *os.File }

var errDisk = errors.New("the disk failed")

func (failingFile) Sync() error { return errDisk }

func TestACursorIsNotSavedAheadOfAFileThatIsNotSynced(t *testing.T) {
	dir := t.TempDir()
	out, err := os.Create(filepath.Join(dir, "messages"))
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	cursor := &cursorFile{path: filepath.Join(dir, "cursor"), cursor: p2p.NewCursor(identity.SwarmID{})}
	p := &printer{out: failingFile{out}, form: linesForm, cursor: cursor}
	err = errors.Join(p.print(p2p.Delivery{ID: identity.MessageID{Sender: test.RandPeerIDFatal(t), Seq: 1}, BatchSize: 1}), p.flush())
	if _, saved := os.Stat(cursor.path); !errors.Is(err, errDisk) || !errors.Is(saved, fs.ErrNotExist) {
		t.Errorf("printing gave %v, and looking for the cursor %v", err, saved)
	}
}
