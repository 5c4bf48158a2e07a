// Package control decides which nodes are members and where replicas live, and carries
// that out. Admitter and Director act on the catalog's leader, and Mover on an instance's
// leader. Monitor and Operator answer operators, as described on cluster.Node.
package control

import (
	"context"
	"log/slog"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/gossip"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/shard"
)

// Cluster is how the controllers see and change the cluster. It holds no state of theirs.
type Cluster struct {
	Self    peer.ID
	Log     *slog.Logger
	Catalog *catalog.Catalog
	Groups  *shard.Store
	Gossip  gossip.View
	Router  interface {
		catalog.Client
		Move(ctx context.Context, in *catalog.Instance, move catalog.Move, brief bool) error
		Read(context.Context, *catalog.Instance, replica.Query) (router.Reading, error)
	}
	Replicas interface {
		ReconcileOn(ctx context.Context, node peer.ID, id string, join *shard.Position) error
		IsHealthy(ctx context.Context, node peer.ID, group string, index uint64) bool
		Faults() map[string]string
		SlowSolves() map[string]time.Duration
		LeadingCatalog() *shard.Group
	}
}
