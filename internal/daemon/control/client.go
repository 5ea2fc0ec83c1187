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
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"syscall"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// ErrNoNode means that nothing listens on the home's socket.
var ErrNoNode = errors.New("no node is running")

// ErrInterrupted is the cause with which to cancel a broadcast that its user gave up
// waiting for. The error then says what became of the message.
var ErrInterrupted = errors.New("interrupted")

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
	return &Error{Message: fmt.Sprintf("the node in %s does not answer: it may be starting, paused or overloaded", c.home), Code: TimedOut, unanswered: true}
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
	return &Error{Message: fmt.Sprintf("the node in %s went away", c.home), Code: Stopped, unanswered: true}
}

// open sends a request, and returns the body of a good answer.
func (c *Client) open(ctx context.Context, method, path string, body io.Reader) (io.ReadCloser, error) {
	response, err := c.send(ctx, method, path, body, nil)
	if err != nil {
		return nil, err
	}
	return response.Body, nil
}

func (c *Client) send(ctx context.Context, method, path string, body io.Reader, header http.Header) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://mbrb"+path, body)
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, header)
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	if response.StatusCode/100 == 2 {
		return response, nil
	}
	defer response.Body.Close()
	// One line, since the node may keep the answer open.
	line, _ := bufio.NewReader(response.Body).ReadBytes('\n')
	// The node's own errors are JSON. These come from net/http, for a route that it lacks.
	if status := response.StatusCode; (status == http.StatusNotFound || status == http.StatusMethodNotAllowed) && !json.Valid(line) {
		return nil, c.olderNode()
	}
	failure := decodeError(line)
	if slices.ContainsFunc(newerParameters, func(name string) bool { return strings.HasPrefix(failure.Message, unknownParameter(name)) }) {
		return nil, c.olderNode()
	}
	return nil, failure
}

// newerParameters are those that a released route has gained.
var newerParameters = []string{"key", "since"}

func (c *Client) olderNode() error {
	return errorf(Failed, "the node that runs in %s is an older version of mbrb, which lacks this; restart it with this version", c.home)
}

func decodeError(line []byte) *Error {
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

func ask[T any](ctx context.Context, c *Client, method, path string) (value T, err error) {
	data, err := c.Call(ctx, method, path, nil)
	if err == nil {
		err = json.Unmarshal(data, &value)
	}
	return value, err
}

// Status returns the node's status.
func (c *Client) Status(ctx context.Context) (p2p.Status, error) {
	return ask[p2p.Status](ctx, c, http.MethodGet, "/v1/status")
}

// Invite returns a ticket to the node's swarm.
func (c *Client) Invite(ctx context.Context) (Invitation, error) {
	return ask[Invitation](ctx, c, http.MethodGet, "/v1/ticket")
}

// Message returns a delivered message's bytes, or its line of JSON.
func (c *Client) Message(ctx context.Context, id identity.MessageID, asJSON bool) ([]byte, error) {
	path := "/v1/messages/" + id.String()
	if asJSON {
		path += "?format=json"
	}
	return c.Call(ctx, http.MethodGet, path, nil)
}

// Proof returns the proof of a delivered message.
func (c *Client) Proof(ctx context.Context, id identity.MessageID) (identity.Proof, error) {
	return ask[identity.Proof](ctx, c, http.MethodGet, "/v1/proof/"+id.String())
}

// Evidence returns the node's proofs of equivocation.
func (c *Client) Evidence(ctx context.Context) ([]identity.Evidence, error) {
	return askLines[identity.Evidence](ctx, c, "/v1/evidence")
}

func askLines[T any](ctx context.Context, c *Client, path string) (all []T, err error) {
	data, err := c.Call(ctx, http.MethodGet, path, nil)
	if err != nil {
		return nil, err
	}
	for line := range bytes.Lines(data) {
		var piece T
		if err := json.Unmarshal(line, &piece); err != nil {
			return nil, err
		}
		all = append(all, piece)
	}
	return all, nil
}
