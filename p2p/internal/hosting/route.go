package hosting

import ma "github.com/multiformats/go-multiaddr"

// Route is a kind of path to a peer. A lower one is better.
type Route int

// The routes, best first.
const (
	TCP Route = iota
	QUIC
	Relay
)

// RouteOf returns the route that an address takes.
func RouteOf(addr ma.Multiaddr) Route {
	route := TCP
	for _, part := range addr {
		switch part.Code() {
		case ma.P_CIRCUIT:
			return Relay
		case ma.P_UDP:
			route = QUIC
		}
	}
	return route
}

func (r Route) String() string { return [...]string{"tcp", "quic", "relay"}[r] }
