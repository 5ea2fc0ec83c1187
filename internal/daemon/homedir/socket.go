package homedir

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"
)

// maxSocketPath is the shortest of the systems' limits, macOS's.
const maxSocketPath = 103

// SocketPath is the control socket.
func (h Home) SocketPath() string { return filepath.Join(h.dir, "control.sock") }

// socketDraftDir is a private folder in which the socket is created. A new
// socket has the umask's mode, and nobody else may open it before that is
// corrected.
func (h Home) socketDraftDir() string { return filepath.Join(h.dir, ".socket") }

// Listen makes the control socket, which only its owner can open, in place of
// any that a dead node left. The caller holds the lock. On a full disk that is
// put off until the first Accept, by when the node has pruned its store.
func (h Home) Listen() (net.Listener, error) {
	listener, err := h.listen()
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return &lateSocket{home: h}, nil
	}
	return listener, err
}

func (h Home) listen() (net.Listener, error) {
	private := h.socketDraftDir()
	if err := errors.Join(os.RemoveAll(private), os.Mkdir(private, 0o700)); err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(private) }()
	draft := filepath.Join(private, "s")
	listener, err := withShortPath(draft, func(path string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: path})
	})
	if err != nil {
		return nil, fmt.Errorf("cannot make the control socket in %s: %w", h, err)
	}
	listener.SetUnlinkOnClose(false)
	if err := errors.Join(os.Chmod(draft, 0o600), os.Rename(draft, h.SocketPath())); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return socket{listener, h.SocketPath()}, nil
}

type socket struct {
	net.Listener
	path string
}

func (s socket) Close() error {
	if err := s.Listener.Close(); err != nil {
		return err
	}
	return os.Remove(s.path)
}

// lateSocket is made by its first Accept, unless Close comes before that.
type lateSocket struct {
	home     Home
	once     sync.Once // sets listener or err
	listener net.Listener
	err      error
}

func (s *lateSocket) Accept() (net.Conn, error) {
	if s.once.Do(func() { s.listener, s.err = s.home.listen() }); s.err != nil {
		return nil, s.err
	}
	return s.listener.Accept()
}

func (s *lateSocket) Close() error {
	if s.once.Do(func() { s.err = net.ErrClosed }); s.err != nil {
		return nil
	}
	return s.listener.Close()
}

func (s *lateSocket) Addr() net.Addr { return &net.UnixAddr{Net: "unix", Name: s.home.SocketPath()} }

// Dial connects to the control socket.
func (h Home) Dial(ctx context.Context) (net.Conn, error) {
	return withShortPath(h.SocketPath(), func(path string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", path)
	})
}

// withShortPath calls use with a name for path that fits a socket address. A
// long path goes through a link to its folder, which lasts only for the call.
func withShortPath[T any](path string, use func(string) (T, error)) (none T, err error) {
	// The path must be absolute, because one that starts with @ names an abstract
	// socket.
	if path, err = filepath.Abs(path); err != nil {
		return none, err
	}
	if len(path) <= maxSocketPath {
		return use(path)
	}
	base := os.TempDir()
	if len(base) > maxSocketPath/2 {
		base = "/tmp"
	}
	dir, err := os.MkdirTemp(base, "mbrb")
	link := filepath.Join(dir, "home")
	if err == nil {
		defer func() { _ = os.RemoveAll(dir) }()
		err = os.Symlink(filepath.Dir(path), link)
	}
	if err != nil {
		return none, fmt.Errorf("the home's path is too long for a socket, and a link to it failed (%s); choose a shorter --home", err.Error())
	}
	return use(filepath.Join(link, filepath.Base(path)))
}
