package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/otnode/otnode/internal/sched/claim"
)

// ErrNotSent marks a failure from before a request left this node. After any
// other failure the request may have been handled.
var ErrNotSent = errors.New("cannot reach the node")

// idleStreams bounds the streams kept for reuse, per link and method.
const idleStreams = 128

// Method is the name of a remote procedure, with its types.
type Method[Request, Response any] string

type call[Request any] struct {
	// Timeout is what is left of the caller's deadline, or zero for none.
	Timeout time.Duration
	// Body counts the raw bytes that follow the frame.
	Body    int64
	Request Request
}

type reply[Response any] struct {
	Error    string
	Response Response
}

// Handle serves the method. The caller gets only the text of an error.
func (m Method[Request, Response]) Handle(n *Network, handle func(context.Context, Request) (Response, error)) {
	m.HandleBody(n, func(ctx context.Context, request Request, _ io.Reader) (Response, error) {
		return handle(ctx, request)
	})
}

// HandleBody serves a method that is called with Send.
func (m Method[Request, Response]) HandleBody(n *Network, handle func(context.Context, Request, io.Reader) (Response, error)) {
	n.Accept(string(m), func(ctx context.Context, stream net.Conn) {
		defer stream.Close()
		for {
			var in call[Request]
			if readFrame(stream, largeFrame, &in) != nil {
				return
			}
			if serveCall(ctx, n, stream, in, handle) != nil {
				return
			}
		}
	})
}

// serveCall answers one call. Its error is the stream's.
func serveCall[Request, Response any](ctx context.Context, n *Network, stream net.Conn, in call[Request],
	handle func(context.Context, Request, io.Reader) (Response, error),
) error {
	if lender := n.lender.Load(); lender != nil {
		var repay func()
		ctx, repay = claim.Lending(ctx, *lender)
		defer repay()
	}
	cancel := func() {}
	if in.Timeout > 0 {
		ctx, cancel = context.WithTimeout(ctx, in.Timeout)
	}
	body := io.LimitReader(watchful{stream}, in.Body)
	response, err := handle(ctx, in.Request, body)
	cancel()
	out := reply[Response]{Response: response}
	if err != nil {
		out.Error = err.Error()
	}
	// The caller reads nothing until it has written all of the body.
	if _, err := io.Copy(io.Discard, body); err != nil {
		return err
	}
	return writeFrame(stream, out)
}

// LendFrom lets the calls that this node serves borrow memory until they are answered: see claim.Borrow.
func (n *Network) LendFrom(lender claim.Lender) { n.lender.Store(&lender) }

// watchful fails a read that stalls.
type watchful struct{ stream net.Conn }

func (w watchful) Read(p []byte) (int, error) {
	_ = w.stream.SetReadDeadline(time.Now().Add(stallTimeout))
	n, err := w.stream.Read(p)
	_ = w.stream.SetReadDeadline(time.Time{})
	return n, err
}

// Call runs the method on a node.
func (m Method[Request, Response]) Call(ctx context.Context, n *Network, to ID, request Request) (Response, error) {
	return m.Send(ctx, n, to, request, nil, 0)
}

// Send runs the method on a node, and streams size bytes of body to it.
func (m Method[Request, Response]) Send(ctx context.Context, n *Network, to ID, request Request, body io.Reader, size int64) (none Response, _ error) {
	l, err := n.linkTo(ctx, to)
	if err != nil {
		return none, err
	}
	return m.exchange(ctx, l, call[Request]{Request: request, Body: size}, body)
}

// linkTo returns the live link to a node. Its error is ErrNotSent.
func (n *Network) linkTo(ctx context.Context, to ID) (*link, error) {
	n.mu.Lock()
	addr, known := n.addrs[to]
	n.mu.Unlock()
	if !known {
		return nil, fmt.Errorf("%w %s: its address is not known", ErrNotSent, to.Name())
	}
	l, err := n.link(ctx, addr)
	if err == nil && l.peer != to {
		err = fmt.Errorf("%s is now at its address", l.peer)
	}
	if err != nil {
		return nil, fmt.Errorf("%w %s: %w", ErrNotSent, to.Name(), err)
	}
	return l, nil
}

// CallAddr runs the method on whichever node is at addr.
func (m Method[Request, Response]) CallAddr(ctx context.Context, n *Network, addr string, request Request) (none Response, _ error) {
	l, err := n.link(ctx, addr)
	if err != nil {
		return none, fmt.Errorf("%w at %s: %w", ErrNotSent, addr, err)
	}
	return m.exchange(ctx, l, call[Request]{Request: request}, nil)
}

func (m Method[Request, Response]) exchange(ctx context.Context, l *link, out call[Request], body io.Reader) (Response, error) {
	var in reply[Response]
	stream, err := l.take(string(m))
	if err != nil {
		return in.Response, fmt.Errorf("%w %s: %w", ErrNotSent, l.peer.Name(), err)
	}
	if deadline, ok := ctx.Deadline(); ok {
		out.Timeout = max(time.Until(deadline), 1)
	}
	disarm := context.AfterFunc(ctx, func() { _ = stream.SetDeadline(time.Now()) })
	err = writeFrame(stream, out)
	if err == nil && out.Body > 0 {
		_, err = io.CopyN(stream, body, out.Body)
	}
	if err == nil {
		err = readFrame(stream, largeFrame, &in)
	}
	if disarm() && err == nil {
		l.put(string(m), stream)
	} else {
		_ = stream.Close()
	}
	if err == nil && in.Error != "" {
		err = errors.New(in.Error)
	}
	if err != nil {
		return in.Response, fmt.Errorf("node %s: %w", l.peer.Name(), err)
	}
	return in.Response, nil
}

func (l *link) take(service string) (net.Conn, error) {
	l.mu.Lock()
	idle := l.idle[service]
	if len(idle) == 0 || l.session.IsClosed() {
		l.mu.Unlock()
		return l.open(service)
	}
	defer l.mu.Unlock()
	l.idle[service] = idle[:len(idle)-1]
	return idle[len(idle)-1], nil
}

func (l *link) put(service string, stream net.Conn) {
	l.mu.Lock()
	keep := len(l.idle[service]) < idleStreams
	if keep {
		l.idle[service] = append(l.idle[service], stream)
	}
	l.mu.Unlock()
	if !keep {
		_ = stream.Close()
	}
}
