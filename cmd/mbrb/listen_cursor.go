package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/atomicfile"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// cursorFile is listen's --cursor. Advancing a nil one does nothing.
type cursorFile struct {
	path    string
	cursor  *p2p.Cursor
	unsaved bool
}

// openCursor makes the file if there is none, so that a bad path fails before
// anything is printed.
func openCursor(ctx context.Context, client *control.Client, path string) (*cursorFile, error) {
	if path == "" || path == textfile.Stdin {
		return nil, badInputf("--cursor needs the name of a file")
	}
	status, err := client.Status(ctx)
	if err != nil {
		return nil, err
	}
	var swarm identity.SwarmID
	if err := swarm.UnmarshalText([]byte(status.Swarm)); err != nil {
		return nil, err
	}
	f := &cursorFile{path: path, cursor: p2p.NewCursor(swarm)}
	text, err := textfile.Read(path, control.MaxCursor)
	if f.unsaved = errors.Is(err, fs.ErrNotExist); f.unsaved {
		return f, badInput(f.save())
	} else if err != nil {
		return nil, err
	}
	if err := f.cursor.UnmarshalJSON(text); err != nil {
		return nil, textfile.In(path, fmt.Errorf("%w; put back a good copy, or remove it to read from the beginning", err))
	}
	if f.cursor.Swarm() != swarm {
		return nil, textfile.In(path, fmt.Errorf("the cursor is from swarm %.12s, and this node is in swarm %.12s; use another file", f.cursor.Swarm(), swarm))
	}
	return f, nil
}

func (f *cursorFile) advance(d p2p.Delivery) {
	if f != nil {
		f.cursor.Advance(d)
		f.unsaved = true
	}
}

func (f *cursorFile) save() error {
	f.unsaved = false
	if err := atomicfile.ReplaceJSON(f.path, f.cursor); err != nil {
		return fmt.Errorf("cannot save the cursor: %w", err)
	}
	return nil
}
