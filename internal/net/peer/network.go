// Package peer carries all traffic between nodes (Raft, gossip and forwarded
// requests) through one port. A node dials one TCP link to each peer, and
// multiplexes streams over it with yamux. With certificates, each link is under
// mutual TLS from its first byte.
//
// raft.NetworkTransport is not used: it costs 256 KB at each end of each
// connection of each group, and a group's shutdown closes it.
package peer

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/otnode/otnode/internal/ident"
	"github.com/otnode/otnode/internal/net/pki"
	"github.com/otnode/otnode/internal/net/throttle"
	"github.com/otnode/otnode/internal/sched/claim"
	"github.com/otnode/otnode/internal/sched/wait"
)

// mismatchPause is how long a dial that met a wrong set-up stands for later ones,
// each of which would cost both nodes a handshake.
const mismatchPause = 500 * time.Millisecond

// ID names a node together with its data directory.
type ID = ident.ID

// NewID joins a node's name, which has no @, and its data directory's identity.
func NewID(name, identity string) ID { return ID(name + "@" + identity) }

// Port is a node's listener for other nodes, with its settings.
type Port struct {
	net.Listener
	// Advertise is the IP:port that other nodes dial. Empty means the listener's.
	Advertise string
	// TLS, unless nil, puts every link under mutual TLS, in both directions.
	TLS *pki.Source
	// Log, unless nil, hears why links are refused.
	Log *slog.Logger
}

// Network is one node's end of all its links.
type Network struct {
	self ID
	port Port
	// ctx ends at Close, and with it every link and handler.
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	handshakes                 handshakes
	incomingGate, outgoingGate throttle.Gate
	// urgent holds the names of the services that were given to Expedite.
	urgent sync.Map
	lender atomic.Pointer[claim.Lender]

	mu       sync.Mutex
	services map[string]func(context.Context, net.Conn)
	addrs    map[ID]string
	links    map[string]*link
	callers  map[*session]string
}

// New serves the port until Close.
func New(self ID, port Port) *Network {
	port.Advertise, port.Log = cmp.Or(port.Advertise, port.Addr().String()), cmp.Or(port.Log, slog.New(slog.DiscardHandler))
	n := &Network{
		self:     self,
		port:     port,
		services: map[string]func(context.Context, net.Conn){},
		addrs:    map[ID]string{},
		links:    map[string]*link{},
		callers:  map[*session]string{},
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.workers.Go(n.accept)
	return n
}

// Close ends every link and waits for the handlers.
func (n *Network) Close() {
	n.mu.Lock()
	n.cancel()
	n.mu.Unlock()
	_ = n.port.Close()
	n.workers.Wait()
}

// Self returns this node's ID.
func (n *Network) Self() ID { return n.self }

// Addr returns the address at which others reach this node.
func (n *Network) Addr() string { return n.port.Advertise }

// Locate records where a node is. Raft knows IDs only, so every address may
// change at once (hashicorp/raft#532).
func (n *Network) Locate(id ID, addr string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.addrs[id] = addr
}

// Callers returns the addresses of the nodes that have a link open to this one.
func (n *Network) Callers() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Values(n.callers))
}

// Accept has serve called for each stream opened to the service. Serve owns
// the stream; its context ends with the link.
func (n *Network) Accept(service string, serve func(context.Context, net.Conn)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.services[service] = serve
}

// Expedite lets a service's messages pass the data that waits for a slow link, as small messages
// always do. It is for a service that sends little, and must come before the service is used.
func (n *Network) Expedite(service string) { n.urgent.Store(service, true) }

// Open opens a stream to a service on a node.
func (n *Network) Open(ctx context.Context, to ID, service string) (net.Conn, error) {
	l, err := n.linkTo(ctx, to)
	if err != nil {
		return nil, err
	}
	return l.open(service)
}

// PeerAt returns the ID of the node at addr.
func (n *Network) PeerAt(ctx context.Context, addr string) (ID, error) {
	l, err := n.link(ctx, addr)
	if err != nil {
		return "", err
	}
	return l.peer, nil
}

// Dial opens a stream to a service on whichever node is at addr.
func (n *Network) Dial(ctx context.Context, addr, service string) (net.Conn, error) {
	l, err := n.link(ctx, addr)
	if err != nil {
		return nil, err
	}
	return l.open(service)
}

func (n *Network) accept() {
	for {
		conn, err := n.port.Accept()
		if err == nil {
			n.handshakes.enter(conn)
			n.workers.Go(func() { n.serveLink(conn) })
			continue
		}
		// Out of file descriptors, most likely, which passes.
		if !wait.Pause(n.ctx, 50*time.Millisecond) {
			return
		}
	}
}

func (n *Network) serveLink(raw net.Conn) {
	defer raw.Close()
	ctx, cancel := context.WithCancel(n.ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = raw.Close() })
	conn, other, err := n.greet(raw, false)
	n.handshakes.leave(raw)
	if err != nil {
		return
	}
	session, err := newSession(conn, false)
	if err != nil {
		return
	}
	n.workers.Go(func() {
		n.whileTrusted(ctx, conn, false, session.CloseChan())
		cancel()
	})
	n.mu.Lock()
	n.callers[session] = other.Addr
	n.addrs[other.ID] = other.Addr
	n.mu.Unlock()
	for {
		stream, err := session.Accept()
		if err != nil {
			break
		}
		n.workers.Go(func() { n.serveStream(ctx, session, stream) })
	}
	_ = session.Close()
	n.mu.Lock()
	delete(n.callers, session)
	n.mu.Unlock()
}

func (n *Network) serveStream(ctx context.Context, s *session, stream net.Conn) {
	var service string
	_ = stream.SetDeadline(time.Now().Add(greetTimeout))
	err := readFrame(stream, smallFrame, &service)
	_ = stream.SetDeadline(time.Time{})
	n.mu.Lock()
	serve := n.services[service]
	n.mu.Unlock()
	if err != nil || serve == nil {
		_ = stream.Close()
		return
	}
	serve(ctx, n.pace(s, stream, service))
}

// pace puts a stream under its session's window, unless its service is urgent.
func (n *Network) pace(s *session, stream net.Conn, service string) net.Conn {
	if _, urgent := n.urgent.Load(service); urgent {
		return stream
	}
	return &pacedStream{Conn: stream, window: s.window}
}

// link is an outgoing connection. Its other fields are set before dialled closes.
type link struct {
	network *Network
	dialled chan struct{}
	err     error
	peer    ID
	session *session

	mu   sync.Mutex
	idle map[string][]net.Conn // by service

	sharing sync.Mutex
	shared  map[string]*sharedStream // by service
}

// link returns the live link to addr. Concurrent callers share one dial.
func (n *Network) link(ctx context.Context, addr string) (*link, error) {
	n.mu.Lock()
	l := n.links[addr]
	if l == nil && n.ctx.Err() == nil {
		l = &link{network: n, dialled: make(chan struct{}), idle: map[string][]net.Conn{}, shared: map[string]*sharedStream{}}
		n.links[addr] = l
		n.workers.Go(func() { n.keepLink(l, addr) })
	}
	n.mu.Unlock()
	if l == nil {
		return nil, errors.New("the node is shutting down")
	}
	if !wait.For(ctx, l.dialled) {
		return nil, ctx.Err()
	}
	return l, l.err
}

func (n *Network) keepLink(l *link, addr string) {
	var conn net.Conn
	conn, l.err = n.connect(l, addr)
	close(l.dialled)
	if l.err == nil {
		n.whileTrusted(n.ctx, conn, true, l.session.CloseChan())
		defer l.session.Close()
	} else if _, lasting := errors.AsType[mismatch](l.err); lasting {
		wait.Pause(n.ctx, mismatchPause)
	}
	n.mu.Lock()
	delete(n.links, addr)
	n.mu.Unlock()
}

func (n *Network) connect(l *link, addr string) (net.Conn, error) {
	raw, err := (&net.Dialer{Timeout: greetTimeout}).DialContext(n.ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	conn, other, err := n.greet(raw, true)
	if err == nil {
		l.peer = other.ID
		l.session, err = newSession(conn, true)
	}
	if err != nil {
		_ = raw.Close()
	}
	return conn, err
}

func (l *link) open(service string) (net.Conn, error) {
	stream, err := l.session.Open()
	if err != nil {
		return nil, err
	}
	if err := writeFrame(stream, service); err != nil {
		_ = stream.Close()
		return nil, err
	}
	return l.network.pace(l.session, stream, service), nil
}
