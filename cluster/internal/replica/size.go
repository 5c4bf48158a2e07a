package replica

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

type size struct {
	Version uint64
	Shape   engine.Shape
}

// serveSizes gives the size of each replica that is asleep, and the zero size for others.
func (h *Host) serveSizes(_ context.Context, ids []string) ([]size, error) {
	found := make([]size, len(ids))
	for i, id := range ids {
		_, err := h.Groups.Group(id)
		if last, known := h.lastSizes.Load(id); known && errors.Is(err, shard.ErrAsleep) {
			found[i] = last.(size)
		}
	}
	return found, nil
}

// SleepingShapes returns, by ID, the shapes of the instances whose replicas are all asleep
// at one version. Whichever of them acknowledged the last write had applied it.
func (h *Host) SleepingShapes(ctx context.Context, instances []catalog.Instance) map[string]engine.Shape {
	held, alive := map[peer.ID][]string{}, h.Gossip.Liveness()
	for _, in := range instances {
		for _, node := range in.Holders() {
			if alive(node) {
				held[node] = append(held[node], in.ID)
			}
		}
	}
	ask := peer.Procedure[struct{}, []size](func(ctx context.Context, node peer.ID, _ struct{}) ([]size, error) {
		return h.sizes(ctx, node, held[node])
	})
	answers := map[string][]size{} // an instance that lacks an answer is woken
	for node, found := range ask.Each(ctx, wait.Probe, slices.Collect(maps.Keys(held)), struct{}{}) {
		ids := held[node]
		for i, s := range found[:min(len(found), len(ids))] {
			if others := answers[ids[i]]; s.Version > 0 && (others == nil || others[0] == s) {
				answers[ids[i]] = append(others, s)
			}
		}
	}
	shapes := map[string]engine.Shape{}
	for _, in := range instances {
		if agreed := answers[in.ID]; len(agreed) == len(in.Holders()) {
			shapes[in.ID] = agreed[0].Shape
		}
	}
	return shapes
}

// LedShapes returns, by ID, the shapes of the instances that this node leads and has awake.
func (h *Host) LedShapes() map[string]engine.Shape {
	shapes := map[string]engine.Shape{}
	for _, g := range h.Groups.Running() {
		if last, known := h.lastSizes.Load(g.Name()); known && g.Leader() == h.Self {
			shapes[g.Name()] = last.(size).Shape
		}
	}
	return shapes
}

type chargeRequest struct {
	ID     string
	Memory int64
}

// Charge has an instance's nodes count that much memory against their budgets, and reports
// whether all that answered could. The others count it when the instance wakes there.
func (h *Host) Charge(ctx context.Context, in *catalog.Instance, memory int64) bool {
	answers := h.charge.Each(ctx, wait.Leader, in.Holders(), chargeRequest{in.ID, memory})
	return !slices.Contains(slices.Collect(maps.Values(answers)), false)
}

func (h *Host) serveCharge(ctx context.Context, req chargeRequest) (bool, error) {
	return h.Groups.Reserve(ctx, req.ID, h.withRecords(req.ID, req.Memory)) == nil, nil
}
