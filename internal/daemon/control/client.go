package control

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"syscall"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// ErrNoNode means that nothing listens on the home's socket.
var ErrNoNode = errors.New("no node is running")

// Client talks to the node of one home. It keeps no connection between calls.
type Client struct {
	home homedir.Home
	http http.Client
}

// NewClient returns a client for the node that runs, or will run, in h.
func NewClient(h homedir.Home) *Client {
	c := &Client{home: h}
	c.http.Transport = &http.Transport{DialContext: c.dial, DisableKeepAlives: true, DisableCompression: true}
	return c
}

// dialError is a failure before anything was sent.
type dialError struct{ error }

func (e dialError) Unwrap() error { return e.error }

func (c *Client) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	conn, err := c.home.Dial(ctx)
	_, refused := errors.AsType[*net.OpError](err)
	switch {
	case err == nil:
		return conn, nil
	case errors.Is(err, fs.ErrPermission):
		err = fmt.Errorf("no permission to open %s; run this as the user who runs the node", c.home.SocketPath())
	case errors.Is(err, syscall.EAGAIN): // its queue of connections is full
		err = c.notAnswering()
	case refused:
		err = fmt.Errorf("%w in %s; start one with `mbrb join`, or name its home with --home", ErrNoNode, c.home)
	}
	return nil, dialError{err}
}

func (c *Client) notAnswering() error {
	return &Error{fmt.Sprintf("the node in %s does not answer: it may be starting, paused or overloaded", c.home), TimedOut, true}
}

// explain turns a failure to reach the node into an error that a user can act
// on.
func (c *Client) explain(ctx context.Context, err error) error {
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure
	}
	if dial, ok := errors.AsType[dialError](err); ok && ctx.Err() == nil {
		return dial.error
	}
	switch cause := context.Cause(ctx); {
	case err == nil:
		return nil
	case cause == context.DeadlineExceeded: //nolint:errorlint // a cause that wraps it has its own message, which is kept
		return c.notAnswering()
	case cause != nil:
		return cause
	}
	log.Debugw("the control connection broke", "error", err)
	return &Error{fmt.Sprintf("the node in %s went away", c.home), Stopped, true}
}

// open sends a request, and returns the body of a good answer.
func (c *Client) open(ctx context.Context, method, path string, body io.Reader) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://mbrb"+path, body)
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	if response.StatusCode/100 == 2 {
		return response.Body, nil
	}
	defer response.Body.Close()
	// One line, since the node may keep the answer open.
	line, _ := bufio.NewReader(response.Body).ReadBytes('\n')
	return nil, decodeError(line)
}

func decodeError(line []byte) error {
	failure := &Error{}
	if json.Unmarshal(line, failure) != nil || failure.Message == "" {
		return errorf(Failed, "the node answered: %s", bytes.TrimSpace(line))
	}
	return failure
}

// Call sends a request to any route, and returns the whole answer.
func (c *Client) Call(ctx context.Context, method, path string, body io.Reader) ([]byte, error) {
	answer, err := c.open(ctx, method, path, body)
	if err != nil {
		return nil, err
	}
	defer answer.Close()
	data, err := io.ReadAll(answer)
	return data, c.explain(ctx, err)
}

func get[T any](ctx context.Context, c *Client, path string) (value T, err error) {
	data, err := c.Call(ctx, http.MethodGet, path, nil)
	if err == nil {
		err = json.Unmarshal(data, &value)
	}
	return value, err
}

// Status returns the node's status.
func (c *Client) Status(ctx context.Context) (p2p.Status, error) {
	return get[p2p.Status](ctx, c, "/v1/status")
}

// Invite returns a ticket to the node's swarm.
func (c *Client) Invite(ctx context.Context) (Invitation, error) {
	return get[Invitation](ctx, c, "/v1/ticket")
}

// Proof returns the proof of a delivered message.
func (c *Client) Proof(ctx context.Context, id identity.MessageID) (identity.Proof, error) {
	return get[identity.Proof](ctx, c, "/v1/proof/"+id.String())
}

// Evidence returns the node's proofs of equivocation.
func (c *Client) Evidence(ctx context.Context) ([]identity.Evidence, error) {
	data, err := c.Call(ctx, http.MethodGet, "/v1/evidence", nil)
	if err != nil {
		return nil, err
	}
	var all []identity.Evidence
	for line := range bytes.Lines(data) {
		var piece identity.Evidence
		if err := json.Unmarshal(line, &piece); err != nil {
			return nil, err
		}
		all = append(all, piece)
	}
	return all, nil
}
