package shard

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
)

// These ask a node about each group that it leads and the caller follows: ledMethod for its commit
// index, and appliedMethod, which releases know from format 3, for how far the node has applied it.
const (
	ledMethod     = peer.Method[peer.ID, map[string]uint64]("raft.led")
	appliedMethod = peer.Method[peer.ID, map[string]mark]("raft.applied")
)

func (s *Store) serveLed(_ context.Context, follower peer.ID) (map[string]uint64, error) {
	return describeLed(s, follower, func(g *Group) uint64 { return g.raft.CommitIndex() }), nil
}

func (s *Store) serveApplied(_ context.Context, follower peer.ID) (map[string]mark, error) {
	return describeLed(s, follower, func(g *Group) mark { return mark{g.Applied(), g.currentPace()} }), nil
}

func describeLed[T any](s *Store, follower peer.ID, describe func(*Group) T) map[string]T {
	led := map[string]T{}
	for _, g := range s.Running() {
		if g.raft.State() == raft.Leader && slices.Contains(g.followers(), follower) {
			led[g.name] = describe(g)
		}
	}
	return led
}

// Rejoined returns nil once this node could take over each group that the given nodes have kept
// awake: its replica has loaded, has stored what is committed, and is in step with its leader. Only
// then may a rolling restart go on to the next node. After its first nil it always returns nil.
//
// A replica that has a fault, or no memory to wake in, is not waited for.
func (s *Store) Rejoined(ctx context.Context, nodes []peer.ID) error {
	if s.rejoined.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	wanted := askLeaders(ctx, s, ledMethod, nodes)
	applied := askLeaders(ctx, s, appliedMethod, nodes)
	// A leader of an earlier release gives no list, but its heartbeats wake the same replicas.
	s.mu.RLock()
	for slot := range s.awake {
		if _, listed := wanted[slot.name]; !listed && slot.wokenByLeader && !slot.hasRun {
			wanted[slot.name] = 0
		}
	}
	s.mu.RUnlock()
	for name := range wanted {
		s.wake(name, 0)
	}
	for {
		for name, committed := range wanted {
			switch g, err := s.Group(name); {
			case errors.Is(err, errStarting):
			case err == nil && (g.raft.LastIndex() < committed || !g.isInStep(applied[name])):
				g.hurry()
			default:
				delete(wanted, name)
			}
		}
		if len(wanted) == 0 {
			s.rejoined.Store(true)
			return nil
		} else if !wait.Pause(ctx, 10*time.Millisecond) {
			return fmt.Errorf("%d of this node's replicas are still loading or catching up", len(wanted))
		}
	}
}

// askLeaders calls a method on the nodes, and passes over those that do not answer in time.
func askLeaders[T any](ctx context.Context, s *Store, method peer.Method[peer.ID, map[string]T], nodes []peer.ID) map[string]T {
	ask := peer.Procedure[peer.ID, map[string]T](func(ctx context.Context, to, follower peer.ID) (map[string]T, error) {
		return method.Call(ctx, s.config.Network, to, follower)
	})
	all := map[string]T{}
	for _, led := range ask.Each(ctx, electionTimeout, nodes, s.config.Network.Self()) {
		maps.Copy(all, led)
	}
	return all
}
