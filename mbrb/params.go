package mbrb

import (
	"errors"
	"fmt"
	"strings"
)

// MaxMembers is the size of the largest swarm.
const MaxMembers = 256

// ErrParams is wrapped by every error about n, t, d or c.
var ErrParams = errors.New("impossible parameters")

// Params describe a swarm of N members, T of whom may lie, on a network that
// may lose D copies of every broadcast.
type Params struct {
	N, T, D int
}

// Validate refuses parameters that break n > 3t + 2d, and names the nearest
// ones that work.
func (p Params) Validate() error {
	switch {
	case p.N < 1 || p.N > MaxMembers:
		return fmt.Errorf("%w: n=%d, but a swarm has 1 to %d members", ErrParams, p.N, MaxMembers)
	case p.T < 0 || p.T > MaxMembers || p.D < 0 || p.D > MaxMembers:
		return fmt.Errorf("%w: t=%d and d=%d, but each must be from 0 to n", ErrParams, p.T, p.D)
	case p.N <= 3*p.T+2*p.D:
		return fmt.Errorf("%w: n=%d, t=%d, d=%d breaks n > 3t + 2d; the nearest that work are %s",
			ErrParams, p.N, p.T, p.D, p.nearest())
	}
	return nil
}

// nearest offers more members, a smaller d, and a smaller t.
func (p Params) nearest() string {
	var options []string
	offer := func(n, t, d int) {
		option := fmt.Sprintf("n=%d t=%d d=%d", n, t, d)
		if n <= MaxMembers && (len(options) == 0 || options[len(options)-1] != option) {
			options = append(options, option)
		}
	}
	offer(3*p.T+2*p.D+1, p.T, p.D)
	t := min(p.T, (p.N-1)/3)
	offer(p.N, t, min(p.D, (p.N-1-3*t)/2))
	d := min(p.D, (p.N-1)/2)
	offer(p.N, min(p.T, (p.N-1-2*d)/3), d)
	return strings.Join(options, ", or ")
}

// Quorum is the least number of signatures that is strictly more than (n+t)/2.
func (p Params) Quorum() int { return (p.N+p.T)/2 + 1 }

// ChooseParams returns parameters for n members, and chooses whichever of t and d is nil. If one
// is, it is as large as n allows. If both are, they come out about equal, with t at least 1 where n
// allows it. The result is valid unless n or a given number rules that out.
func ChooseParams(n int, t, d *int) Params {
	p := Params{N: n}
	switch {
	case t != nil:
		p.T = *t
	case d != nil:
		p.T = max(0, (n-1-2**d)/3)
	default:
		p.T = min(max(0, (n-1)/3), max(1, (n-1)/5))
	}
	if p.D = max(0, (n-1-3*p.T)/2); d != nil {
		p.D = *d
	}
	return p
}
