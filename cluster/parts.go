package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/otnode/otnode/cluster/internal/control"
	"github.com/otnode/otnode/cluster/internal/gauge"
	"github.com/otnode/otnode/cluster/internal/instances"
	"github.com/otnode/otnode/cluster/internal/quota"
	"github.com/otnode/otnode/cluster/internal/repair"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/cluster/internal/tenancy"
	"github.com/otnode/otnode/internal/sched/wait"
)

// parts are what a node is made of. docs/architecture.md describes each.
type parts struct {
	replicas  *replica.Host
	gauges    *gauge.Board
	router    *router.Router
	tenants   *tenancy.Registry
	auth      *tenancy.Authenticator
	instances *instances.Service
	monitor   *control.Monitor
	gate      *control.Gate
	operator  *control.Operator
	mover     *control.Mover
	comparer  *repair.Comparer
	rejoiner  *repair.Rejoiner
	repairer  *repair.Repairer
}

// connectParts makes the parts, and only then lets other nodes call them.
func (n *Node) connectParts() {
	n.router = &router.Router{Self: n.self, Catalog: n.catalog, Groups: n.groups, Replicas: n.replicas, Joined: n.joined.Load, SpoolDir: n.replicas.SpoolDir}
	n.comparer = &repair.Comparer{Self: n.self, Log: n.log, Catalog: n.catalog, Groups: n.groups, Router: n.router, Stopping: n.ctx, Compared: n.metrics.comparisons.Inc}
	n.replicas.Router, n.replicas.Gossip = n.router, n.gossip
	n.replicas.Pin, n.router.Pin = n.comparer.Pin, n.comparer.Pin
	n.gauges.Router, n.gauges.Gossip = n.router, n.gossip
	n.replicas.Disputed = func(group string) bool { return slices.Contains(n.comparer.Disputes(), group) }

	reserver := &quota.Reserver{Catalog: n.catalog, Router: n.router, Replicas: n.replicas, MaxMemory: n.config.Limits.Memory}
	limiter := &quota.Limiter{Catalog: n.catalog, Groups: n.groups, Router: n.router, Replicas: n.replicas}
	n.tenants = &tenancy.Registry{Catalog: n.catalog, Router: n.router, Gossip: n.gossip, Usage: reserver.Usage}
	n.auth = &tenancy.Authenticator{Self: n.self, Catalog: n.catalog, Router: n.router, Gossip: n.gossip, Lease: tenancy.NewLease()}
	n.instances = &instances.Service{
		Self: n.self, Limits: n.config.Limits, Catalog: n.catalog, Router: n.router, Replicas: n.replicas, Gossip: n.gossip, Quota: reserver, Rate: limiter,
		CommitTenants: n.tenants.Commit, SpoolDir: n.replicas.SpoolDir, FreeInstances: 10_000,
	}

	view := control.Cluster{Self: n.self, Log: n.log, Catalog: n.catalog, Groups: n.groups, Gossip: n.gossip, Router: n.router, Replicas: n.replicas}
	n.monitor, n.mover = &control.Monitor{Cluster: view, MaxFormat: n.dir.maxFormat}, &control.Mover{Cluster: view}
	n.gate = &control.Gate{Cluster: view, Monitor: n.monitor, Directory: &n.dir}
	n.instances.Require = n.gate.Require
	n.operator, n.router.Mover = &control.Operator{Cluster: view, Monitor: n.monitor}, n.mover.Move
	n.rejoiner = &repair.Rejoiner{Self: n.self, Groups: n.groups, Gossip: n.gossip, Replicas: n.replicas}
	n.repairer = &repair.Repairer{
		Self: n.self, Log: n.log, Catalog: n.catalog, Gossip: n.gossip, Groups: n.groups, Router: n.router, Replicas: n.replicas,
		Found: func(state string) { n.metrics.faults.WithLabelValues(state).Inc() }, GaveUp: n.metrics.rebuilds.Inc,
	}

	n.network.Serve(n.replicas, n.gauges, n.router, limiter, n.tenants, n.auth, n.instances, n.monitor, n.gate, n.operator, n.comparer, n.rejoiner)
	n.run(n.auth.Run)
	n.run(func(ctx context.Context) { n.auth.Lease.Run(ctx, n.router) })
}

// startMemberWork starts the background work of a node that belongs to a cluster.
func (n *Node) startMemberWork(clusterID string) {
	view := n.monitor.Cluster
	n.repairer.RejoinCatalog = func(ctx context.Context) error { return n.rejoiner.Rejoin(ctx, clusterID) }
	n.run((&control.Admitter{Cluster: view, Monitor: n.monitor, Gate: n.gate, ClusterID: clusterID, BootstrapExpect: n.config.BootstrapExpect}).Run)
	n.run((&control.Director{Cluster: view, RepairAfter: n.config.RepairAfter, Moved: n.metrics.moved}).Run)
	n.run(n.gate.Run)
	n.run(n.router.RunExpiry)
	n.run(n.replicas.RunReconciler)
	n.run(n.repairer.Run)
	n.run(n.gauges.Run)
	n.every(time.Second, n.findMembers)
	n.every(500*time.Millisecond, (&instances.Sweeper{Service: n.instances}).Step)
	n.every(time.Second, n.mover.ReturnLeadership)
	n.run(n.comparer.Run)
	n.every(time.Second, (&replica.SolveLog{Host: n.replicas}).Step)
	n.every(quota.TrimEvery, (&quota.Trimmer{Reserver: n.instances.Quota, Led: n.replicas.LedShapes}).Step)
	n.every(time.Minute, n.router.ForgetDeleted)
}

// run starts work that must return when its context ends.
func (n *Node) run(work func(context.Context)) { n.workers.Go(func() { work(n.ctx) }) }

func (n *Node) every(interval time.Duration, step func(context.Context)) {
	n.workers.Go(func() { wait.Every(n.ctx, interval, step) })
}
