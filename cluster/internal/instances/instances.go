// Package instances carries out users' requests on instances: creates, updates, reads,
// deletes, backups and restores. Its exported methods are described on cluster.Node.
package instances

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/gossip"
	"github.com/otnode/otnode/cluster/internal/quota"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

// Router reaches the catalog and the instances, as router.Router does.
type Router interface {
	quota.Router
	Update(ctx context.Context, in *catalog.Instance, entry []byte, options wire.UpdateOptions) (router.Applied, error)
	Events(ctx context.Context, in *catalog.Instance, after uint64, changes, stale bool) ([]wire.Event, error)
	ProposeEntry(context.Context, *catalog.Instance, router.Entry) (router.Applied, error)
	Export(ctx context.Context, in *catalog.Instance, stale bool) (router.Image, error)
}

// Replicas reaches an instance's replicas one by one, as replica.Host does.
type Replicas interface {
	ReconcileAll(context.Context, *catalog.Instance) []peer.ID
	Inspect(ctx context.Context, in *catalog.Instance, version uint64) []wire.Replica
	Derive(ctx context.Context, in *catalog.Instance, leader peer.ID, version uint64, q replica.Query) (replica.Document, error)
	Trace(context.Context, *catalog.Instance, idempotency.Ticket) replica.Trace
	LeadingCatalog() *shard.Group
	Borrow(ctx context.Context, memory int64) (giveBack func(), _ error)
}

// Service is safe for concurrent use once its fields are set and Register has been called.
type Service struct {
	Self     peer.ID
	Limits   engine.Limits
	Catalog  *catalog.Catalog
	Router   Router
	Replicas Replicas
	Gossip   gossip.View
	Quota    *quota.Reserver
	Rate     *quota.Limiter
	// Require refuses a feature until the cluster uses its format, as control.Gate does.
	Require func(ctx context.Context, format int, feature string) error
	// CommitTenants commits a backup's tenants, and SpoolDir holds the backup meanwhile.
	CommitTenants func(context.Context, catalog.Command) (catalog.Reply, error)
	SpoolDir      string
	// FreeInstances is how many instances the cluster may have, however small its nodes' budgets.
	FreeInstances int

	askCreating peer.Procedure[idempotency.Hash, bool]
	mu          sync.Mutex
	// creating counts the creates that this node is carrying out, by key.
	creating map[idempotency.Hash]int
}

// Register adds the service's procedure to the server.
func (s *Service) Register(server *peer.Server) {
	s.creating, s.askCreating = map[idempotency.Hash]int{}, peer.Register(server, "cluster.creating", s.serveCreating)
}

// resolve finds the instance that has a name. The local catalog may be behind, and its
// record is still safe to use: a delete stops the group before it ends, so a request to a
// deleted instance fails with router.ErrGone. Only absence has to be confirmed.
func (s *Service) resolve(ctx context.Context, name catalog.Name, stale bool) (*catalog.Instance, error) {
	if in, _ := s.Catalog.Lookup(name.Tenant, name.Instance); in != nil && in.Phase == catalog.Ready {
		return in, nil
	}
	if stale && s.Catalog.Formed() {
		// Worth a moment, for an instance that was created through another node.
		_ = catalog.SyncWithin(ctx, s.Router, time.Second)
	} else if err := s.Router.Sync(ctx); err != nil {
		return nil, err
	}
	in, err := s.Catalog.Lookup(name.Tenant, name.Instance)
	switch {
	case err != nil:
		return nil, err
	case in != nil && in.Phase == catalog.Ready:
		return in, nil
	case in != nil && in.Phase == catalog.Deleting && !stale:
		// Until the delete ends, a node with an older catalog could still write.
		if err := s.finishDelete(ctx, in); err != nil {
			return nil, router.NotApplied(err)
		}
	}
	return nil, catalog.NoInstance(name.Tenant, name.Instance)
}

func (s *Service) Read(ctx context.Context, name catalog.Name, q replica.Query) (replica.Document, error) {
	if q.View == replica.Drift {
		// A replica of an earlier release does not know the view.
		if err := s.allowMonitors(ctx); err != nil {
			return replica.Document{}, err
		}
	}
	// Around an upgrade only the leader knows which plan a version has, so it is asked if it can be.
	if in, _ := s.Catalog.Lookup(name.Tenant, name.Instance); q.Stale && replica.ShowsBasis(q.View) && in != nil && !s.Catalog.IsAligned(in.ID) {
		brief, cancel := context.WithTimeout(ctx, wait.Probe)
		defer cancel()
		if document, err := s.Read(brief, name, replica.Query{View: q.View, Side: q.Side, Point: q.Point}); err == nil {
			return document, nil
		}
	}
	if q.View != replica.Sketch && q.View != replica.Certificate {
		in, reading, err := s.read(ctx, name, q)
		if err != nil {
			return replica.Document{}, err
		}
		return replica.Document{Instance: in.ID, Version: reading.Result.Version, JSON: reading.JSON}, nil
	}
	// A follower may make these. They stay linearizable, since it first reaches this version.
	in, current, err := s.read(ctx, name, replica.Query{View: replica.Cost, Stale: q.Stale})
	if err != nil {
		return replica.Document{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, wait.Request)
	defer cancel()
	return s.Replicas.Derive(ctx, in, current.Leader, current.Result.Version, q)
}

func (s *Service) read(ctx context.Context, name catalog.Name, q replica.Query) (*catalog.Instance, router.Reading, error) {
	ctx, cancel := wait.Limited(ctx)
	defer cancel()
	for {
		in, err := s.resolve(ctx, name, q.Stale)
		if err != nil {
			return nil, router.Reading{}, err
		}
		if resp, err := s.Router.Read(ctx, in, q); !errors.Is(err, router.ErrGone) {
			return in, resp, err
		}
	}
}

func (s *Service) Describe(ctx context.Context, name catalog.Name, stale bool) (wire.Instance, error) {
	in, resp, err := s.read(ctx, name, replica.Query{View: replica.Cost, Stale: stale})
	if err != nil {
		return wire.Instance{}, err
	}
	return wire.Instance{
		Tenant: in.Tenant, Name: in.Name, ID: in.ID, Shape: resp.Shape, Result: resp.Result, Monitor: resp.Monitor,
		Leader: resp.Leader.Name(), ReplicasWanted: in.Copies, Replicas: s.Replicas.Inspect(ctx, in, resp.Result.Version),
	}, nil
}

func (s *Service) Events(ctx context.Context, id string, after uint64, changes, stale bool) ([]wire.Event, error) {
	if changes {
		if err := s.allow(ctx, release.Format2, "changes"); err != nil {
			return nil, err
		}
		// Until an upgrade has aligned the replicas, only the leader knows which plan a version has.
		stale = stale && s.Catalog.IsAligned(id)
	}
	ctx, cancel := context.WithTimeout(ctx, wait.Request)
	defer cancel()
	if in := s.Catalog.Instance(id); in != nil {
		if events, err := s.Router.Events(ctx, in, after, changes, stale); !errors.Is(err, router.ErrGone) {
			return events, err
		}
	}
	return nil, wire.Errorf(wire.NotFound, "the instance has been deleted")
}

func (s *Service) List(ctx context.Context, tenant, after string, limit int, stale bool) (wire.Page, error) {
	if !stale || !s.Catalog.Formed() {
		if err := s.Router.Sync(ctx); err != nil {
			return wire.Page{}, err
		}
	}
	instances, more, err := s.Catalog.List(tenant, after, limit)
	page := wire.Page{Instances: []wire.Summary{}}
	for _, in := range instances {
		summary := wire.Summary{Name: in.Name, ID: in.ID}
		for _, id := range in.Replicas {
			summary.Nodes = append(summary.Nodes, id.Name())
		}
		page.Instances = append(page.Instances, summary)
		if more {
			page.Next = in.Name
		}
	}
	return page, err
}
