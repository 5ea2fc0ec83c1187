// Package perhost lets the nodes on one libp2p host share what a host can have only one of: the
// handler of a protocol whose name has no swarm in it.
package perhost

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// Service runs once on each host that has users of type U.
type Service[U comparable] struct {
	// Start is called for a host's first user, and stop after its last has left.
	Start func(h host.Host, users *Users[U]) (stop func() error, err error)

	mu sync.Mutex
	// The key is the host's table of handlers, since callers may wrap the host itself.
	running map[protocol.Switch]*Users[U]
}

// Users are those of one host.
type Users[U comparable] struct {
	all  atomic.Pointer[[]U]
	stop func() error
}

// All returns them in the order in which they joined. Do not modify the result.
func (u *Users[U]) All() []U { return *u.all.Load() }

// Join adds a user.
func (s *Service[U]) Join(h host.Host, user U) (_ *Users[U], err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if users := s.running[h.Mux()]; users != nil {
		users.all.Store(new(append(slices.Clone(users.All()), user)))
		return users, nil
	}
	users := new(Users[U])
	users.all.Store(&[]U{user})
	if users.stop, err = s.Start(h, users); err != nil {
		return nil, err
	}
	if s.running == nil {
		s.running = map[protocol.Switch]*Users[U]{}
	}
	s.running[h.Mux()] = users
	return users, nil
}

// Leave does nothing for a user that has not joined.
func (s *Service[U]) Leave(h host.Host, user U) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	users := s.running[h.Mux()]
	if users == nil {
		return nil
	}
	users.all.Store(new(slices.DeleteFunc(slices.Clone(users.All()), func(u U) bool { return u == user })))
	if len(users.All()) > 0 {
		return nil
	}
	delete(s.running, h.Mux())
	return users.stop()
}
