package main

import (
	"fmt"
	"io"
	"io/fs"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// printer is listen's output. Each write ends with a delivery, so a kill leaves no half line
// for the next run to append to. The cursor is saved only once what it covers is out.
type printer struct {
	out     io.Writer
	form    deliveryForm
	cursor  *cursorFile // or nil
	pending []byte
}

func (p *printer) print(d p2p.Delivery) error {
	p.cursor.advance(d)
	if p.pending = p.form(p.pending, d); len(p.pending) < printBytes {
		return nil
	}
	return p.write()
}

// write keeps what it could not write, so that no later flush saves a cursor that covers it.
func (p *printer) write() error {
	if len(p.pending) == 0 {
		return nil
	}
	written, err := p.out.Write(p.pending)
	p.pending = p.pending[:copy(p.pending, p.pending[written:])]
	return err
}

func (p *printer) flush() error {
	if err := p.write(); err != nil || p.cursor == nil || !p.cursor.unsaved {
		return err
	}
	if err := syncIfFile(p.out); err != nil {
		return fmt.Errorf("cannot sync the output, so the cursor was not saved: %w", err)
	}
	return p.cursor.save()
}

// syncIfFile keeps a loss of power from taking messages that a synced cursor covers.
func syncIfFile(out io.Writer) error {
	if file, ok := out.(interface {
		Stat() (fs.FileInfo, error)
		Sync() error
	}); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return file.Sync()
		}
	}
	return nil
}
