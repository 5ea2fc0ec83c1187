package dialing

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"syscall"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
)

var (
	errLimited    = errors.New("the relay limits its circuits")
	errTurnedAway = errors.New("it hung up at once: it may admit members only, or have no room")
)

// nameError is a failure to resolve a name.
type nameError struct{ error }

// TurnedAway returns the error for a connection that the peer closed as soon as it was made.
func TurnedAway(ctx context.Context, conn network.Conn) error {
	stream, err := conn.NewStream(ctx)
	if err == nil {
		_ = stream.Reset()
	}
	return errors.Join(errTurnedAway, err)
}

// isRefusal also knows Windows's words, whose error has another number.
func isRefusal(err error) bool {
	return errors.Is(err, syscall.ECONNREFUSED) || err != nil && strings.Contains(err.Error(), "actively refused")
}

// Explain puts a failure to reach a peer at one address in plain words. Some causes cross the
// network or a library only as text.
func Explain(err error) string {
	if name, ok := errors.AsType[nameError](err); ok {
		if isTimeout(name.error) {
			return "the name does not resolve: the resolver does not answer"
		}
		return "the name does not resolve"
	}
	if other, ok := errors.AsType[sec.ErrPeerIDMismatch](err); ok {
		return "another peer answers there, " + other.Actual.String()
	}
	// A node's TLS certificate is valid from an hour before its start, by its own clock.
	const clocks = "set the clock that is wrong, and restart that node"
	switch text := err.Error(); {
	case strings.Contains(text, "not yet valid"):
		return "its clock is over an hour ahead of this machine's: " + clocks
	case strings.Contains(text, "bad certificate"):
		return "it rejects this node's certificate, as when its clock is over an hour behind this machine's: " + clocks
	case errors.Is(err, errTurnedAway):
		return errTurnedAway.Error()
	case isRefusal(err):
		return "refused: nothing listens on that port"
	case isErrno(err, syscall.ENETUNREACH, syscall.EADDRNOTAVAIL, syscall.EAFNOSUPPORT):
		return "this machine has no route to that network"
	case isErrno(err, syscall.EPERM, syscall.EACCES):
		return "a firewall or a route on this machine forbids that address"
	case isErrno(err, syscall.EHOSTUNREACH):
		return "no machine is found at that address"
	case isTimeout(err):
		return "no answer: the node is down or frozen, or a firewall drops the packets"
	case strings.Contains(text, "NO_RESERVATION"), strings.Contains(text, "CONNECTION_FAILED"):
		return "the relay cannot reach it either"
	case strings.Contains(text, "protocols not supported"), strings.Contains(text, "PERMISSION_DENIED"):
		return "it does not speak this node's protocols, or does not relay for it"
	case strings.Contains(text, "failed to negotiate security protocol"):
		return "what listens there broke off the handshake: it may be no mbrb node, or have no room"
	case errors.Is(err, swarm.ErrNoTransport):
		return "this node has no transport for that address"
	case errors.Is(err, swarm.ErrNoGoodAddresses), errors.Is(err, swarm.ErrDialToSelf), errors.Is(err, swarm.ErrGaterDisallowedConnection):
		return "not dialled: it is this node's own address, or one that it may not dial"
	}
	return fmt.Sprintf("%.*s", maxCause, strings.Join(strings.Fields(err.Error()), " "))
}

// isErrno also goes by the words, which are all that QUIC keeps of a failure to send.
func isErrno(err error, errnos ...syscall.Errno) bool {
	return slices.ContainsFunc(errnos, func(errno syscall.Errno) bool {
		return errors.Is(err, errno) || strings.Contains(err.Error(), ": "+errno.Error())
	})
}

func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return errors.Is(err, context.DeadlineExceeded) || ok && netErr.Timeout()
}
