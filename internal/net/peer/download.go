package peer

import (
	"context"
	"errors"
	"io"
	"net"
	"time"
)

// Download is the name of a remote procedure whose response is followed by a stream of bytes.
// The response must tell the caller how many to expect.
type Download[Request, Response any] string

// Handle serves the method, and closes each body that handle returns. A body may be nil.
func (d Download[Request, Response]) Handle(n *Network, handle func(context.Context, Request) (Response, io.ReadCloser, error)) {
	n.Accept(string(d), func(ctx context.Context, stream net.Conn) {
		defer stream.Close()
		var request Request
		if readFrame(watchful{stream}, largeFrame, &request) != nil {
			return
		}
		response, body, err := handle(ctx, request)
		out := reply[Response]{Response: response}
		if err != nil {
			out.Error = err.Error()
		}
		if body == nil {
			_ = writeFrame(stream, out)
			return
		}
		defer body.Close()
		if writeFrame(stream, out) == nil {
			_, _ = io.Copy(stream, body) // the caller finds the body short
		}
	})
}

// Call runs the method on a node, and passes what it answers to use. The node has the given time to
// respond, and the body may then take any time while it makes progress.
func (d Download[Request, Response]) Call(ctx context.Context, n *Network, to ID, request Request, patience time.Duration,
	use func(Response, io.Reader) error,
) error {
	stream, err := n.Open(ctx, to, string(d))
	if err != nil {
		return err
	}
	defer stream.Close()
	_ = stream.SetDeadline(time.Now().Add(patience))
	defer context.AfterFunc(ctx, func() { _ = stream.SetDeadline(time.Now()) })()
	if err := writeFrame(stream, request); err != nil {
		return err
	}
	var in reply[Response]
	if err := readFrame(stream, largeFrame, &in); err != nil {
		return err
	}
	if in.Error != "" {
		return errors.New(in.Error)
	}
	return use(in.Response, untilDone{ctx, watchful{stream}})
}

// untilDone is a reader that fails once its context has ended.
type untilDone struct {
	ctx context.Context
	io.Reader
}

func (r untilDone) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.Reader.Read(p)
}
