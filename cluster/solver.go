package cluster

import (
	"context"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/fsm"
)

// solver shares the node's processors between tenants.
type solver struct{}

// machine gives a group its state machine.
func (n *Node) machine(ctx context.Context, group string) raft.FSM {
	if group == catalogGroup {
		return n.catalog
	}
	return fsm.New(ctx, n.log.With("group", group))
}
