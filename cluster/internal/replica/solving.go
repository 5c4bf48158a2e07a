package replica

import (
	"context"
	"fmt"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/shard"
)

// SlowSolve is the time from which a solve shows in the log and in the cluster's status.
const SlowSolve = 2 * time.Second

// SolvingFor returns how long an instance's replica has been on its present entry or quote, or zero.
// Nodes exchange this and not the time of the start, since their clocks may differ.
func SolvingFor(g *shard.Group) (longest time.Duration) {
	machine, isInstance := g.Machine().(*fsm.Machine)
	if !isInstance {
		return 0
	}
	for _, since := range []time.Time{g.ApplyingSince(), machine.QuotingSince()} {
		if !since.IsZero() {
			longest = max(longest, time.Since(since))
		}
	}
	return longest
}

// Solving words the state of an instance that has been solving for so long.
func Solving(took time.Duration) string {
	since := time.Now().Add(-took).UTC().Format(time.RFC3339)
	return fmt.Sprintf("it has been solving since %s, for %.0f s, and until it is done only a stale read of its cost is answered", since, took.Seconds())
}

// SlowSolves returns, by ID, how long each slow solve on this node has run.
func (h *Host) SlowSolves() map[string]time.Duration {
	slow := map[string]time.Duration{}
	for _, g := range h.Groups.Running() {
		if took := SolvingFor(g); took >= SlowSolve {
			slow[g.Name()] = took
		}
	}
	return slow
}

type solvingRequest struct {
	ID string
	// Stale asks a follower to answer too.
	Stale bool
}

// HeldUpFor returns how long the solve has run that holds up a request to the instance, or zero if
// there is none. That is its leader's, or for a stale read any replica's.
func (h *Host) HeldUpFor(ctx context.Context, in *catalog.Instance, stale bool) (longest time.Duration) {
	// The request's own time has run out.
	for _, took := range h.solving.Each(context.WithoutCancel(ctx), traceTimeout, in.Holders(), solvingRequest{in.ID, stale}) {
		longest = max(longest, took)
	}
	return longest
}

func (h *Host) serveSolving(_ context.Context, req solvingRequest) (time.Duration, error) {
	g, err := h.Groups.Group(req.ID)
	if err != nil || !req.Stale && g.Leader() != h.Self || SolvingFor(g) < SlowSolve {
		return 0, err
	}
	return SolvingFor(g), nil
}

// SolveLog logs each slow solve on a node as it is noticed, and when it has ended.
type SolveLog struct {
	Host *Host
	// running is what SlowSolves gave at the last step.
	running map[string]time.Duration
}

// Step looks once. Calls must not overlap.
func (l *SolveLog) Step(context.Context) {
	h, now := l.Host, l.Host.SlowSolves()
	for id, took := range l.running {
		if now[id] < took {
			h.Log.Info("a slow solve has ended", "group", id, "after", took.Round(time.Second))
			delete(l.running, id)
		}
	}
	for id, took := range now {
		if in := h.Catalog.Instance(id); in != nil && l.running[id] == 0 {
			h.Log.Warn("a solve is slow, and the instance's requests wait for it",
				"group", id, "tenant", in.Tenant, "name", in.Name, "since", time.Now().Add(-took))
		}
	}
	l.running = now
}
