package shard

import (
	"context"
	"errors"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/peer"
)

// gatherFor is how long a heartbeat waits for those of other groups.
const gatherFor = electionTimeout / 16

const pulseMethod = peer.Method[pulse, []bool]("raft.pulse")

// pulse is the heartbeats of many groups from one node to another. The answer
// says which were taken. One message for each would cost a core at 300 groups.
type pulse struct {
	From   peer.ID
	Groups []string
	Terms  []uint64
}

type gathering struct {
	pulse
	done  chan struct{}
	taken []bool
	err   error
}

// pulses holds the pulse that is being gathered for each node.
type pulses struct {
	mu   sync.Mutex
	next map[peer.ID]*gathering
}

var errNotFollowing = errors.New("the replica is not running, or is in a later term")

// beat sends one heartbeat. The caller that begins a pulse sends it.
func (s *Store) beat(to peer.ID, group string, term uint64) error {
	p := &s.pulses
	p.mu.Lock()
	g := p.next[to]
	if g == nil {
		if p.next == nil {
			p.next = map[peer.ID]*gathering{}
		}
		g = &gathering{pulse: pulse{From: s.config.Network.Self()}, done: make(chan struct{})}
		p.next[to] = g
	}
	i := len(g.Groups)
	g.Groups, g.Terms = append(g.Groups, group), append(g.Terms, term)
	p.mu.Unlock()
	if i == 0 {
		pause(s.ctx, gatherFor)
		p.mu.Lock()
		delete(p.next, to)
		p.mu.Unlock()
		ctx, cancel := context.WithTimeout(s.ctx, 2*electionTimeout)
		g.taken, g.err = pulseMethod.Call(ctx, s.config.Network, to, g.pulse)
		cancel()
		close(g.done)
	}
	<-g.done
	if g.err == nil && (i >= len(g.taken) || !g.taken[i]) {
		return errNotFollowing
	}
	return g.err
}

// servePulse waits for no group, so that one slow write to disk delays no other
// group's heartbeat. That is safe: an answer keeps a leader in office, and
// neither commits nor reads depend on it.
func (s *Store) servePulse(_ context.Context, p pulse) ([]bool, error) {
	if len(p.Terms) != len(p.Groups) {
		return nil, errors.New("the pulse is malformed")
	}
	from := []byte(p.From)
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: from, Addr: from}
	taken := make([]bool, len(p.Groups))
	for i, name := range p.Groups {
		g, err := s.Group(name)
		if errors.Is(err, ErrAsleep) {
			s.wake(name, p.Terms[i])
		}
		if taken[i] = err == nil && g.ctx.Err() == nil && p.Terms[i] >= g.raft.CurrentTerm(); !taken[i] {
			continue
		}
		select {
		case g.transport.inbox <- raft.RPC{
			Command:  &raft.AppendEntriesRequest{RPCHeader: header, Term: p.Terms[i]},
			RespChan: make(chan raft.RPCResponse, 1),
		}:
		default: // The main loop is storing the leader's entries, which counts as contact.
		}
	}
	return taken, nil
}
