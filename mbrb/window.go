package mbrb

// window holds one sender's slots from top − Window + 1 to top, and top never
// falls. Older slots are evicted: the process cannot tell what it signed there,
// so it signs nothing there.
type window struct {
	top   uint64
	slots *[Window]*slot // by seq modulo Window; made on first use
}

func (w *window) evicted(seq uint64) bool { return seq+Window <= w.top }

func (p *Process) slot(at Slot) *slot {
	if !p.inRange(at) || p.windows[at.Sender].slots == nil {
		return nil
	}
	if s := p.windows[at.Sender].slots[at.Seq%Window]; s != nil && s.Seq == at.Seq {
		return s
	}
	return nil
}

// collects reports whether b's value is the one whose signatures are saved for
// its slot. That is the first value seen, except that a whole bundle displaces
// a value known only from bare votes: the paper signs the first whole one.
func (p *Process) collects(b Bundle) bool {
	if p.self == Observer || p.windows[b.Sender].evicted(b.Seq) {
		return false
	}
	s := p.slot(b.Slot)
	return s == nil || s.Digest == b.Digest || b.Whole() && !s.signers.has(p.self) && !s.unsignable
}

// open returns the slot that collects signatures for the statement.
func (p *Process) open(statement Statement, e *Effects) *slot {
	old := p.slot(statement.Slot)
	if old != nil && old.Digest == statement.Digest {
		return old
	}
	s := &slot{Statement: statement, split: old != nil}
	p.keep(s, e)
	return s
}

// keep puts s in its sender's window. A newer slot is never refused, or the
// adversary could fill the window and stall a correct sender.
func (p *Process) keep(s *slot, e *Effects) {
	w := &p.windows[s.Sender]
	if w.evicted(s.Seq) {
		return
	}
	if w.slots == nil {
		w.slots = new([Window]*slot)
	}
	for seq := w.top + 1; seq <= min(s.Seq, w.top+Window); seq++ {
		if old := w.slots[seq%Window]; old != nil && !old.delivered {
			e.Evicted = append(e.Evicted, old.Slot)
		}
		w.slots[seq%Window] = nil
	}
	w.top = max(w.top, s.Seq)
	s.split = s.split || w.slots[s.Seq%Window] != nil
	w.slots[s.Seq%Window] = s
}
