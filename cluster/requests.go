package cluster

import (
	"context"
	"io"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/instances"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/backup"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/claim"
)

type (
	// Name is an instance's full name, with the fields Tenant and Instance.
	Name = catalog.Name
	// View is a part of an instance that can be read.
	View = replica.View
	// Query is a read of a View. Side, unless empty, narrows a Plan to the flows of Point.
	// Stale reads any one replica; otherwise the read is linearizable.
	Query = replica.Query
	// Document is the JSON of a view, with its Version and the ID of its Instance.
	Document = replica.Document
)

// The views.
const (
	Cost        = replica.Cost
	Plan        = replica.Plan
	Potentials  = replica.Potentials
	Problem     = replica.Problem
	Sketch      = replica.Sketch
	Certificate = replica.Certificate
	// Drift is the verdict of a monitor.
	Drift = replica.Drift
)

// DefaultReplicas is the number of replicas of an instance that asks for none.
const DefaultReplicas = 3

// Create makes an instance, once for each non-empty key, and returns its first solve.
// It has 1, 3 or 5 replicas. A cluster with fewer nodes puts one on each, and adds the
// rest as it grows.
func (n *Node) Create(ctx context.Context, name Name, problem engine.Problem, key string, replicas int) (_ engine.Result, err error) {
	defer n.metrics.create.done(name.Tenant, time.Now(), &err)
	return n.instances.Create(ctx, name, problem, key, replicas)
}

// Update applies a batch, once for each non-empty key. It returns when a
// majority has the batch on disk and the leader has applied it.
func (n *Node) Update(ctx context.Context, name Name, batch engine.Batch, key string) (_ engine.Result, err error) {
	event, err := n.UpdateWith(ctx, name, batch, key, wire.UpdateOptions{})
	return event.Result, err
}

// UpdateWith is Update that can also list the changes to the plan, or only try the batch.
func (n *Node) UpdateWith(ctx context.Context, name Name, batch engine.Batch, key string, options wire.UpdateOptions) (_ wire.Event, err error) {
	operation := n.metrics.update
	if options.DryRun {
		operation = n.metrics.read
	}
	defer operation.done(name.Tenant, time.Now(), &err)
	return n.instances.Update(ctx, name, batch, key, options)
}

// CreateMonitor is Create for a monitor. Hold is as for Test.
func (n *Node) CreateMonitor(ctx context.Context, name Name, request wire.NewMonitor, key string, replicas int, hold func(bytes int64) error) (_ engine.Result, err error) {
	defer n.metrics.create.done(name.Tenant, time.Now(), &err)
	return n.instances.CreateMonitor(ctx, name, request, key, replicas, hold)
}

// AddRows is Update for a monitor.
func (n *Node) AddRows(ctx context.Context, name Name, rows []wire.Row, key string) (_ wire.RowsResult, err error) {
	defer n.metrics.update.done(name.Tenant, time.Now(), &err)
	return n.instances.AddRows(ctx, name, rows, key)
}

// Read returns a view of an instance.
func (n *Node) Read(ctx context.Context, name Name, q Query) (_ Document, err error) {
	defer n.metrics.read.done(name.Tenant, time.Now(), &err)
	return n.instances.Read(ctx, name, q)
}

// Delete removes an instance, once for each non-empty key, even if it is quarantined or solving.
func (n *Node) Delete(ctx context.Context, name Name, key string) (err error) {
	defer n.metrics.delete.done(name.Tenant, time.Now(), &err)
	return n.instances.Delete(ctx, name, key)
}

// Describe returns an instance's shape and result, and asks each replica for its
// digests.
func (n *Node) Describe(ctx context.Context, name Name, stale bool) (wire.Instance, error) {
	return n.instances.Describe(ctx, name, stale)
}

// Results returns the results of the versions after the given one, of the
// instance with that ID. It waits about a second for one, and may return none.
func (n *Node) Results(ctx context.Context, id string, after uint64, stale bool) (results []engine.Result, _ error) {
	events, err := n.Events(ctx, id, after, false, stale)
	for _, event := range events {
		results = append(results, event.Result)
	}
	return results, err
}

// Events is Results that can also list the changes to the plan. If those of some version are not
// known, as after version zero, it returns one event with the whole plan of the latest.
func (n *Node) Events(ctx context.Context, id string, after uint64, changes, stale bool) ([]wire.Event, error) {
	return n.instances.Events(ctx, id, after, changes, stale)
}

// List returns up to limit of a tenant's instances whose names sort after the
// given one.
func (n *Node) List(ctx context.Context, tenant, after string, limit int, stale bool) (wire.Page, error) {
	return n.instances.List(ctx, tenant, after, limit, stale)
}

// Test runs a permutation test on a copy of an instance, in its tenant's solver time, until
// the context ends. It calls hold with the bytes that it is about to need in all, and goes
// on only if that succeeds.
func (n *Node) Test(ctx context.Context, name Name, settings wire.TestSettings, stale bool, hold func(bytes int64) error) (wire.Test, error) {
	return n.instances.Test(ctx, name, settings, stale, hold)
}

// Explain says where an instance's cost comes from, with the top points of each side.
// Hold is as for Test.
func (n *Node) Explain(ctx context.Context, name Name, top int, stale bool, hold func(bytes int64) error) (wire.Explanation, error) {
	return n.instances.Explain(ctx, name, top, stale, hold)
}

// Gauges returns the latest figures of a tenant's instances, by name, and wakes none.
// They are zero for an instance of which no node that answers has any.
func (n *Node) Gauges(ctx context.Context, tenant string) (map[string]wire.Gauges, error) {
	return n.gauges.Tenant(ctx, tenant)
}

// Limits returns the limits past which this node is sure to refuse a create, so
// that a caller can stop reading one. Memory is at most the largest node's budget.
func (n *Node) Limits() engine.Limits { return n.instances.CreateLimits(n.config.MemoryBudget) }

// UpdateLimits is Limits for a batch. An instance that is past a limit can still
// be changed, so they are no less than it needs.
func (n *Node) UpdateLimits(name Name) engine.Limits { return n.instances.UpdateLimits(name) }

// ReadMemory estimates the bytes that Read will take, or fails as Read would.
func (n *Node) ReadMemory(ctx context.Context, name Name, q Query) (int64, error) {
	return n.instances.ReadMemory(ctx, name, q)
}

// BackupMemory estimates the bytes that Backup will take.
func (n *Node) BackupMemory(_ string) (bytes int64) { return instances.BackupMemory }

// Backup writes one tenant, or all for "", while they go on taking updates. Each
// instance is at one version, with every write acknowledged before the call unless
// stale is set.
//
// A failure after the first byte is written into the backup, which no reader then
// accepts, and is returned as a *wire.Reported.
func (n *Node) Backup(ctx context.Context, out io.Writer, tenant string, stale bool) error {
	return n.instances.Backup(ctx, out, instances.BackupOptions{Tenant: tenant, Stale: stale})
}

// BackupWithTokens is Backup that also saves the hashes of the tenants' tokens. A restore gives them
// to each tenant that has revoked none in its cluster.
func (n *Node) BackupWithTokens(ctx context.Context, out io.Writer, tenant string, stale bool) error {
	return n.instances.Backup(ctx, out, instances.BackupOptions{Tenant: tenant, Stale: stale, Tokens: true})
}

// Restore makes the tenants and instances of a backup, at their versions and with
// their idempotency keys.
//
// It changes nothing until it has checked the whole backup, and found every name
// free and every instance within the limits and quotas. If it fails after that, another call
// skips the instances that this one made. With skipExisting it skips every name that
// is taken.
func (n *Node) Restore(ctx context.Context, source io.Reader, skipExisting bool) (wire.Backup, error) {
	return n.RestoreWithin(ctx, source, skipExisting, nil)
}

// RestoreWithin is Restore that stops reading at the first record over the limits.
func (n *Node) RestoreWithin(ctx context.Context, source io.Reader, skipExisting bool, limits *backup.Limits) (wire.Backup, error) {
	return n.instances.Restore(ctx, source, skipExisting, limits)
}

// PutTenant creates a tenant or replaces its settings, once for each non-empty key.
func (n *Node) PutTenant(ctx context.Context, name string, settings wire.TenantSettings, key string) (wire.Tenant, error) {
	return n.tenants.PutTenant(ctx, name, settings, key)
}

// DeleteTenant removes a tenant that has no instances, with its tokens, once for each
// non-empty key.
func (n *Node) DeleteTenant(ctx context.Context, name, key string) error {
	return n.tenants.DeleteTenant(ctx, name, key)
}

// Tenants lists the tenants, without their usage.
func (n *Node) Tenants(ctx context.Context) (wire.TenantList, error) { return n.tenants.Tenants(ctx) }

// Tenant describes a tenant, and with usage set measures its instances.
func (n *Node) Tenant(ctx context.Context, name string, usage bool) (wire.Tenant, error) {
	return n.tenants.Tenant(ctx, name, usage)
}

// CreateToken makes a token. A retry with a non-empty key makes no second one: it
// returns the same token with one more secret.
func (n *Node) CreateToken(ctx context.Context, tenant string, request wire.TokenRequest, key string) (wire.Token, error) {
	return n.tenants.CreateToken(ctx, tenant, request, key)
}

// Tokens lists a tenant's tokens.
func (n *Node) Tokens(ctx context.Context, tenant string) (wire.TokenList, error) {
	return n.tenants.Tokens(ctx, tenant)
}

// RevokeToken deletes a token, once for each non-empty key.
func (n *Node) RevokeToken(ctx context.Context, tenant, id, key string) error {
	return n.tenants.RevokeToken(ctx, tenant, id, key)
}

// Authenticate returns the tenant's token that has the secret. It accepts a token as
// soon as it is made, and none that was revoked over five seconds ago; if it cannot
// tell, it fails with wire.Unavailable.
func (n *Node) Authenticate(ctx context.Context, secret string) (wire.Token, error) {
	return n.auth.Authenticate(ctx, secret)
}

// ChargeForwarded has the node take the memory for large requests that other nodes pass on to it
// from a lender, and refuse them if it must.
func (n *Node) ChargeForwarded(lender claim.Lender) { n.network.LendFrom(lender) }

// RequireTokens says whether this node was started with authentication. Nodes trust
// what other nodes forward, so while any one requires tokens, all do.
func (n *Node) RequireTokens(on bool) { n.auth.RequireTokens(on) }

// TokensRequired reports whether any node of the cluster requires tokens.
//
// A node that has not heard from the catalog since it started cannot tell, and fails
// with wire.Unavailable. It asks the nodes that it can reach instead for a request that
// must work without a majority: a local one, about the nodes, or a stale read.
func (n *Node) TokensRequired(ctx context.Context, local, stale bool) (bool, error) {
	return n.auth.TokensRequired(ctx, local, stale)
}

// Status asks every node how it is. It needs no majority.
func (n *Node) Status(ctx context.Context) wire.Cluster { return n.monitor.Status(ctx) }

// Drain has a node's replicas moved away, and keeps new ones off it. It returns
// the expected moves once the request is recorded; Status shows the progress. A
// dry run records nothing.
func (n *Node) Drain(ctx context.Context, node string, dryRun bool) (wire.Moves, error) {
	return n.operator.Intend(ctx, node, catalog.Drain, dryRun)
}

// Remove is Drain, and then takes the node out of the cluster for good.
func (n *Node) Remove(ctx context.Context, node string, dryRun bool) (wire.Moves, error) {
	return n.operator.Intend(ctx, node, catalog.Leave, dryRun)
}

// Undrain cancels a Drain, or a Remove that has not ended.
func (n *Node) Undrain(ctx context.Context, node string, dryRun bool) (wire.Moves, error) {
	return n.operator.Intend(ctx, node, catalog.Stay, dryRun)
}

// Rebalance is like Drain, for evening out replicas and leaders.
func (n *Node) Rebalance(ctx context.Context, dryRun bool) (wire.Moves, error) {
	return n.operator.Rebalance(ctx, dryRun)
}

// Recover removes nodes that are gone for good, and restarts each group that has
// thereby lost its majority from its most complete surviving replica. Writes that
// only the lost nodes held are lost, though they were acknowledged.
//
// Every other node must answer, since it may hold the best copy. It is safe to
// repeat after a failure. A dry run changes nothing.
func (n *Node) Recover(ctx context.Context, names []string, dryRun bool) (wire.Recovery, error) {
	return n.operator.Recover(ctx, names, dryRun)
}
