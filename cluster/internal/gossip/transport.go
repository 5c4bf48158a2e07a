package gossip

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"
	"golang.org/x/sync/semaphore"

	"github.com/otnode/otnode/internal/net/peer"
)

const (
	streamService = "gossip.stream"
	packetMethod  = peer.Method[packet, struct{}]("gossip.packet")
	// packetsInFlight bounds the packets that wait for slow peers.
	packetsInFlight = 256
)

type packet struct {
	From string
	Data []byte
}

// transport runs memberlist over the peer links, its datagrams included, so
// that gossip sees the same network as Raft does and one port is enough.
type transport struct {
	network *peer.Network
	packets chan *memberlist.Packet
	streams chan net.Conn
	sending *semaphore.Weighted
	ctx     context.Context
	cancel  context.CancelFunc
}

func newTransport(network *peer.Network) *transport {
	t := &transport{
		network: network,
		packets: make(chan *memberlist.Packet, packetsInFlight),
		streams: make(chan net.Conn),
		sending: semaphore.NewWeighted(packetsInFlight),
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	packetMethod.Handle(network, t.receive)
	network.Accept(streamService, func(_ context.Context, stream net.Conn) {
		select {
		case t.streams <- stream:
		case <-t.ctx.Done():
			_ = stream.Close()
		}
	})
	return t
}

func (t *transport) receive(_ context.Context, p packet) (struct{}, error) {
	from, err := netip.ParseAddrPort(p.From)
	if err == nil {
		select {
		case t.packets <- &memberlist.Packet{Buf: p.Data, From: net.TCPAddrFromAddrPort(from), Timestamp: time.Now()}:
		default:
		}
	}
	return struct{}{}, err
}

func (t *transport) WriteTo(data []byte, addr string) (time.Time, error) {
	return t.WriteToAddress(data, memberlist.Address{Addr: addr})
}

// WriteToAddress behaves as UDP does: it never waits, and may drop the packet.
func (t *transport) WriteToAddress(data []byte, to memberlist.Address) (time.Time, error) {
	if t.sending.TryAcquire(1) {
		p := packet{From: t.network.Addr(), Data: slices.Clone(data)}
		go func() {
			defer t.sending.Release(1)
			ctx, cancel := context.WithTimeout(t.ctx, time.Second)
			defer cancel()
			if t.check(ctx, to) == nil {
				_, _ = packetMethod.CallAddr(ctx, t.network, to.Addr, p)
			}
		}()
	}
	return time.Now(), nil
}

func (t *transport) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	return t.DialAddressTimeout(memberlist.Address{Addr: addr}, timeout)
}

func (t *transport) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(t.ctx, timeout)
	defer cancel()
	if err := t.check(ctx, to); err != nil {
		return nil, err
	}
	return t.network.Dial(ctx, to.Addr, streamService)
}

// check keeps what is meant for one node from another that has taken its address.
func (t *transport) check(ctx context.Context, to memberlist.Address) error {
	id, err := t.network.PeerAt(ctx, to.Addr)
	if err == nil && to.Name != "" && to.Name != string(id) {
		return fmt.Errorf("%s is now at the address of %s", id, to.Name)
	}
	return err
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	addr, err := netip.ParseAddrPort(t.network.Addr())
	return addr.Addr().AsSlice(), int(addr.Port()), err
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }

func (t *transport) StreamCh() <-chan net.Conn { return t.streams }

func (t *transport) Shutdown() error {
	t.cancel()
	return t.sending.Acquire(context.Background(), packetsInFlight)
}
