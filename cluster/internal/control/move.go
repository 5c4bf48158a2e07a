package control

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

// Mover moves the replicas and the leadership of the instances that this node leads.
type Mover struct{ Cluster }

var errReplanned = wire.Errorf(wire.Refused, "the instance has changed since the move was planned")

// move is one move in progress.
//
// The catalog records it before any configuration change, and the voters after the last.
// In between, both the old and the new node keep their copy, and any leader can take the
// move over and go on from the configuration that it finds. So any node may die at any step.
type move struct {
	Cluster
	*shard.Reshaping
	group *shard.Group
	in    *catalog.Instance
	catalog.Move
}

// Move makes a move in a group that this node leads.
func (m *Mover) Move(ctx context.Context, g *shard.Group, begin catalog.Begin) error {
	return g.Reshape(ctx, func(r *shard.Reshaping) error {
		reply, err := m.Router.Command(ctx, catalog.Command{Begin: &begin})
		if err != nil {
			return router.NotApplied(err)
		}
		if reply.Instance == nil {
			return errReplanned
		}
		// A replica that still leads now knows every configuration change of earlier epochs.
		if err := r.Confirm(ctx); err != nil {
			return err
		}
		return (&move{Cluster: m.Cluster, Reshaping: r, group: g, in: reply.Instance, Move: begin.Move}).run(ctx)
	})
}

func (m *move) run(ctx context.Context) error {
	// An obstacle ends the move where it stands. An error leaves it recorded.
	obstacle, err := m.add(ctx)
	if obstacle == nil && err == nil {
		obstacle, err = m.drop(ctx)
	}
	if err != nil {
		return err
	}
	voters, learners := m.group.Members()
	for _, id := range learners {
		if err := m.Assign(ctx, id, shard.Absent); err != nil {
			return err
		}
	}
	if err := m.Confirm(ctx); err != nil {
		return err
	}
	order := slices.Concat(m.After(m.in.Replicas), m.in.Replicas, voters)
	slices.SortFunc(voters, func(a, b peer.ID) int { return slices.Index(order, a) - slices.Index(order, b) })
	if _, err := m.Router.Command(ctx, catalog.Command{Place: &catalog.Place{ID: m.in.ID, Epoch: m.in.Epoch, Replicas: voters}}); err != nil {
		return router.NotApplied(err)
	}
	if obstacle != nil {
		return wire.Errorf(wire.Refused, "%v", obstacle)
	}
	return nil
}

func (m *move) add(ctx context.Context) (obstacle, err error) {
	if voters, _ := m.group.Members(); m.Add == "" || slices.Contains(voters, m.Add) {
		return nil, nil
	}
	if err := m.Replicas.ReconcileOn(ctx, m.Add, m.in.ID, &m.Committed); err != nil {
		return fmt.Errorf("cannot start the new replica: %w", err), ctx.Err()
	}
	if err := m.Assign(ctx, m.Add, shard.Learner); err != nil {
		return nil, err
	}
	// The first round copies the bulk, and the second what was written meanwhile.
	for range 2 {
		if err := m.Confirm(ctx); err != nil {
			return nil, err
		}
		for began := time.Now(); !m.group.Holds(m.Add, m.Committed.Index); {
			if min(time.Since(began), m.group.Silence(m.Add)) > wait.Leader {
				return fmt.Errorf("node %s has stopped answering", m.Add.Name()), nil
			}
			if !wait.Pause(ctx, 5*time.Millisecond) || m.Ended() {
				return nil, errors.New("the move was interrupted")
			}
		}
	}
	// A dead voter is dropped first, or the new one would raise the size of a majority.
	if m.Drop != m.Self && m.group.Silence(m.Drop) > time.Second {
		if _, err := m.drop(ctx); err != nil {
			return nil, err
		}
	}
	return nil, m.Assign(ctx, m.Add, shard.Voter)
}

func (m *move) drop(ctx context.Context) (obstacle, err error) {
	voters, _ := m.group.Members()
	if !slices.Contains(voters, m.Drop) {
		return nil, nil
	}
	rest := catalog.Move{Drop: m.Drop}.After(voters)
	for began := time.Now(); !catalog.HasMajority(rest, replica.Responsive(m.group, m.Self)); {
		if time.Since(began) > time.Second || !wait.Pause(ctx, wait.Retry) {
			return fmt.Errorf("without node %s too few replicas answer", m.Drop.Name()), ctx.Err()
		}
	}
	if m.Drop != m.Self {
		return nil, m.Assign(ctx, m.Drop, shard.Absent)
	}
	if err := m.group.Transfer(ctx, m.After(m.in.Replicas)...); err != nil {
		// A refusal, so that the director pauses before it tries again.
		return nil, wire.Errorf(wire.Refused, "%v", err)
	}
	return nil, errors.New("it has handed the move to the next leader")
}

const (
	// steadyFor is how long a node must have answered to be given leadership.
	steadyFor = 5 * time.Second
	// transfersPerStep bounds the groups that pause together for a new leader.
	transfersPerStep = 32
)

// ReturnLeadership transfers each group that this node leads to its first replica. That
// keeps leaders as even as the catalog has placed them, after a restart too.
func (m *Mover) ReturnLeadership(ctx context.Context) {
	transfers := 0
	for _, g := range m.Groups.Running() {
		if g.Leader() != m.Self || transfers == transfersPerStep {
			continue
		}
		in := m.Catalog.Instance(g.Name())
		if in == nil || in.Phase != catalog.Ready || in.Move != nil || g.Answering(in.Replicas[0]) < steadyFor || g.Solving() {
			continue
		}
		ctx, cancel := context.WithTimeout(ctx, wait.Probe)
		// This asks only whether the replica has a fault. Transfer sees to it that it has caught up.
		if m.Replicas.IsHealthy(ctx, in.Replicas[0], in.ID, 0) {
			_ = g.Transfer(ctx, in.Replicas[0])
		}
		cancel()
		transfers++
	}
}
