package cluster

import (
	"context"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/fair"
)

// solver shares the node's processors between tenants.
type solver = fair.Scheduler

// machine gives a group its state machine.
func (n *Node) machine(ctx context.Context, group string) raft.FSM {
	if group == catalogGroup {
		return n.catalog
	}
	// A node that has just started may hear from a group before its catalog names it.
	var tenant string
	ctx = n.solver.Context(ctx, func() string {
		if tenant == "" {
			if in := n.catalog.Instance(group); in != nil {
				tenant = in.Tenant
			}
		}
		return tenant
	})
	return n.tracked(group, fsm.New(ctx, n.log.With("group", group)))
}
