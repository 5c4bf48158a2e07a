package peer

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"sync"

	"github.com/otnode/otnode/internal/sched/wait"
)

// SharedMethod is the name of a remote procedure for small and frequent calls. All calls to one
// node share a stream, and those that are ready together go in one write, as do their answers.
// Answers come in any order, so a slow call delays no other.
//
// A packet is its length (4 bytes), the call's number (8), whether it is the text of an
// error (1), and that many bytes. Numbers are big-endian.
type SharedMethod string

const (
	// MaxShared is the size of the largest request or answer of a SharedMethod.
	MaxShared    = 64 << 10
	packetHeader = 13
)

type packet struct {
	call   uint64
	failed bool
	data   []byte
}

func readPacket(r io.Reader) (m packet, _ error) {
	var header [packetHeader]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return m, err
	}
	length := binary.BigEndian.Uint32(header[:])
	if length > MaxShared {
		return m, oversized{length, MaxShared}
	}
	m = packet{binary.BigEndian.Uint64(header[4:]), header[12] != 0, make([]byte, length)}
	_, err := io.ReadFull(r, m.data)
	return m, err
}

// outbox gathers the packets for one stream.
type outbox struct {
	ready   chan struct{}
	mu      sync.Mutex
	pending []byte
}

func newOutbox() *outbox { return &outbox{ready: make(chan struct{}, 1)} }

func (o *outbox) add(m packet) {
	var failed byte
	if m.failed {
		failed = 1
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.pending) == 0 {
		o.ready <- struct{}{} // never blocks: send has taken the last signal before it emptied pending
	}
	o.pending = binary.BigEndian.AppendUint32(o.pending, uint32(len(m.data)))
	o.pending = append(append(binary.BigEndian.AppendUint64(o.pending, m.call), failed), m.data...)
}

// send writes the packets until that fails or the context ends, and then closes the stream.
func (o *outbox) send(ctx context.Context, stream net.Conn) {
	defer stream.Close()
	for sending := []byte(nil); wait.For(ctx, o.ready); {
		// Let the goroutines that can run add theirs first. On an idle node there are none.
		runtime.Gosched()
		o.mu.Lock()
		sending, o.pending = o.pending, sending[:0]
		o.mu.Unlock()
		if _, err := stream.Write(sending); err != nil {
			return
		}
	}
}

// Handle serves the method, each call in a goroutine of its own. The context ends with the
// stream. The caller gets only the text of an error.
func (m SharedMethod) Handle(n *Network, handle func(context.Context, []byte) ([]byte, error)) {
	n.Accept(string(m), func(ctx context.Context, stream net.Conn) {
		var calls sync.WaitGroup
		defer calls.Wait()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		answers := newOutbox()
		calls.Go(func() { answers.send(ctx, stream) })
		for r := bufio.NewReaderSize(stream, MaxShared/4); ; {
			request, err := readPacket(r)
			if err != nil {
				return
			}
			calls.Go(func() {
				answer, err := handle(ctx, request.data)
				if err != nil {
					answer = []byte(err.Error())
				}
				answers.add(packet{request.call, err != nil, answer})
			})
		}
	})
}

// sharedStream is the calling end of a SharedMethod on one link.
type sharedStream struct {
	requests *outbox
	// ctx ends when the stream fails, with the cause.
	ctx context.Context

	mu      sync.Mutex
	calls   uint64
	waiting map[uint64]chan<- packet
}

// Call runs the method on a node.
func (m SharedMethod) Call(ctx context.Context, n *Network, to ID, request []byte) ([]byte, error) {
	if len(request) > MaxShared {
		return nil, fmt.Errorf("%w %s: a request of %d bytes is over the limit of %d", ErrNotSent, to.Name(), len(request), MaxShared)
	}
	l, err := n.linkTo(ctx, to)
	if err != nil {
		return nil, err
	}
	s, err := l.sharedStream(string(m))
	if err != nil {
		return nil, fmt.Errorf("%w %s: %w", ErrNotSent, to.Name(), err)
	}
	answered := make(chan packet, 1)
	s.mu.Lock()
	s.calls++
	call := s.calls
	s.waiting[call] = answered
	s.mu.Unlock()
	s.requests.add(packet{call: call, data: request})
	select {
	case answer := <-answered:
		if !answer.failed {
			return answer.data, nil
		}
		err = errors.New(string(answer.data))
	case <-s.ctx.Done():
		err = context.Cause(s.ctx)
	case <-ctx.Done():
		err = ctx.Err()
	}
	s.take(call)
	return nil, fmt.Errorf("node %s: %w", to.Name(), err)
}

// take ends the wait for a call, and returns where its answer goes, or nil.
func (s *sharedStream) take(call uint64) chan<- packet {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer delete(s.waiting, call)
	return s.waiting[call]
}

// sharedStream returns the link's working stream to a service.
func (l *link) sharedStream(service string) (*sharedStream, error) {
	n := l.network
	l.sharing.Lock()
	defer l.sharing.Unlock()
	if s := l.shared[service]; s != nil && s.ctx.Err() == nil {
		return s, nil
	}
	stream, err := l.open(service)
	if err != nil {
		return nil, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.ctx.Err(); err != nil {
		return nil, err
	}
	ctx, fail := context.WithCancelCause(n.ctx)
	s := &sharedStream{requests: newOutbox(), ctx: ctx, waiting: map[uint64]chan<- packet{}}
	n.workers.Go(func() {
		s.requests.send(ctx, stream)
		fail(net.ErrClosed)
	})
	n.workers.Go(func() { fail(s.receive(stream)) })
	l.shared[service] = s
	return s, nil
}

func (s *sharedStream) receive(stream net.Conn) error {
	for r := bufio.NewReader(stream); ; {
		answer, err := readPacket(r)
		if err != nil {
			return err
		}
		if answered := s.take(answer.call); answered != nil {
			answered <- answer
		}
	}
}
