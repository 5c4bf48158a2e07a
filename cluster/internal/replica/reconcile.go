package replica

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

// Reconcile makes this node hold a replica of an instance, or not, as the catalog says.
// The catalog must have been synced. A replica that a move adds is created only when join
// gives a position that its leader has committed.
func (h *Host) Reconcile(id string, join *shard.Position) error {
	defer h.Reconciling.Lock(id)()
	in := h.Catalog.Instance(id)
	switch {
	case in == nil || in.Phase == catalog.Deleting:
	case slices.Contains(in.Replicas, h.Self) && in.Epoch == 0:
		return h.Groups.Create(id, in.Replicas)
	case slices.Contains(in.Replicas, h.Self):
		// If there is none, this node missed the create, and the first voters are
		// no longer on record. It has never voted, so it can start blank.
		return h.Groups.Create(id, nil)
	case in.Move != nil && in.Move.Add == h.Self && join != nil:
		return h.Groups.Join(id, *join)
	case in.Move != nil && in.Move.Add == h.Self:
		return nil
	}
	defer h.lastSizes.Delete(id)
	return h.Groups.Remove(id)
}

// RunReconciler reconciles each instance that changes in the catalog, until the context ends.
// That covers the creates, deletes and moves that this node missed.
func (h *Host) RunReconciler(ctx context.Context) {
	var reconciled uint64 // the catalog's index at the last complete pass
	failing := false
	wait.Every(ctx, 500*time.Millisecond, func(ctx context.Context) {
		if h.Router.SyncOnce(ctx) != nil || h.Catalog.Index() == reconciled {
			return
		}
		index := h.Catalog.Index()
		err := h.reconcileChanged(reconciled)
		if err == nil {
			reconciled = index
		} else if !failing && ctx.Err() == nil {
			h.Log.Error("cannot create or remove a replica; trying on", "error", err)
		}
		failing = err != nil
	})
}

// reconcileChanged reconciles the instances that have changed after an entry of the catalog. If
// those are not known, as at the start, it takes all that this node holds or should hold.
func (h *Host) reconcileChanged(after uint64) (failure error) {
	ids, known := h.Catalog.ChangedAfter(after)
	if !known || after == 0 {
		ids = slices.DeleteFunc(h.Groups.Names(), func(name string) bool { return name == catalog.Group })
		for _, in := range h.Catalog.Select(catalog.Selection{OnNode: func(id peer.ID) bool { return id == h.Self }}) {
			if !h.Groups.Holds(in.ID) {
				ids = append(ids, in.ID)
			}
		}
	}
	for _, id := range ids {
		failure = cmp.Or(h.Reconcile(id, nil), failure)
	}
	return failure
}

// reconcileRequest asks a node to reconcile one instance, once its catalog has reached Index.
type reconcileRequest struct {
	ID    string
	Index uint64
	Join  *shard.Position
}

func (h *Host) serveReconcile(ctx context.Context, req reconcileRequest) (none struct{}, _ error) {
	if err := h.Router.SyncOnce(ctx); err != nil {
		return none, err
	}
	if err := h.Catalog.Await(ctx, req.Index); err != nil {
		return none, err
	}
	return none, h.Reconcile(req.ID, req.Join)
}

// ReconcileOn has a node reconcile an instance with all that the local catalog knows.
func (h *Host) ReconcileOn(ctx context.Context, node peer.ID, id string, join *shard.Position) error {
	ctx, cancel := context.WithTimeout(ctx, wait.Leader)
	defer cancel()
	_, err := h.reconcile(ctx, node, reconcileRequest{id, h.Catalog.Index(), join})
	return err
}

// ReconcileAll calls ReconcileOn for each of an instance's nodes, and returns those that
// did it. Once a majority has, it waits only briefly for the rest.
func (h *Host) ReconcileAll(ctx context.Context, in *catalog.Instance) []peer.ID {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stragglers := time.AfterFunc(wait.Leader, cancel)
	defer stragglers.Stop()
	var (
		calls   sync.WaitGroup
		count   atomic.Int64
		holders = in.Holders()
		done    = make([]peer.ID, len(holders))
	)
	for i, id := range holders {
		calls.Go(func() {
			if h.ReconcileOn(ctx, id, in.ID, nil) != nil {
				return
			}
			if done[i] = id; int(count.Add(1)) == catalog.Quorum(len(holders)) {
				stragglers.Reset(250 * time.Millisecond)
			}
		})
	}
	calls.Wait()
	return slices.DeleteFunc(done, func(id peer.ID) bool { return id == "" })
}
