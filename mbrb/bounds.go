package mbrb

import "fmt"

// Bounds is what the algorithm promises for one broadcast by a correct
// sender. The steps assume equal delays.
type Bounds struct {
	Deliverers           int // correct members that deliver: c − d
	DeliverersInTwoSteps int // those that have delivered after two steps
	Steps                int // steps until c − d have delivered
	MaxMessages          int // copies that correct members send: 2n²
}

// Bounds returns the promises when c of the members are correct.
func (p Params) Bounds(c int) (Bounds, error) {
	if err := p.Validate(); err != nil {
		return Bounds{}, err
	}
	n, t, d := p.N, p.T, p.D
	if c < n-t || c > n {
		return Bounds{}, fmt.Errorf("%w: c=%d, but n=%d and t=%d leave %d to %d correct members",
			ErrParams, c, n, t, n-t, n)
	}
	h := (n + t) / 2
	b := Bounds{
		Deliverers:           c - d,
		DeliverersInTwoSteps: max(0, c-d-d*h/(c-d-h)),
		MaxMessages:          2 * n * n,
	}
	// The first two cases are the paper's, the last two from Albouy's thesis.
	switch {
	case d*(h+1) < c-h:
		b.Steps = 2
	case 2*(c-d)*(c-d) > c*(n+t):
		b.Steps = 3
	case 16*c*(c-d) > (n+t+2*c)*(n+t+2*c):
		b.Steps = 4
	default:
		b.Steps = 5
	}
	return b, nil
}
