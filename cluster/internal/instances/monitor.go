package instances

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/sched/fair"
	"github.com/otnode/otnode/internal/sched/pace"
	"github.com/otnode/otnode/internal/sched/wait"
)

// A monitor learns from its reference on the node that was asked. The replicas get what it has
// learned, and not the rows.

func (s *Service) CreateMonitor(ctx context.Context, name catalog.Name, request wire.NewMonitor, key string, replicas int, hold func(bytes int64) error) (engine.Result, error) {
	if err := cmp.Or(checkCopies(replicas), drift.CheckMonitor(request.Monitor)); err != nil {
		return engine.Result{}, err
	}
	if err := s.allowMonitors(ctx); err != nil {
		return engine.Result{}, err
	}
	limited, cancel := context.WithTimeout(ctx, wait.Create)
	defer cancel()
	c := creation{name: name, copies: replicas, key: key}
	err := fair.Do(name.Tenant, func(pacer pace.Pacer) error {
		monitor, problem, err := drift.Learn(pace.With(limited, pacer), request, s.Limits, hold)
		if err != nil {
			return err
		}
		c.entry = router.Entry{Start: fsm.MonitorEntry(monitor, problem)}
		// The quota and the nodes must have room for the full window.
		c.shape = problem.Shape()
		c.shape.Targets = request.Monitor.Window
		return nil
	})
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return engine.Result{}, wire.Errorf(engine.LimitExceeded, "learning from the reference took over %v; use a smaller window, or fewer columns", wait.Create)
	case errors.Is(err, context.Canceled):
		return engine.Result{}, wire.Errorf(wire.Unavailable, "the create was stopped; try again")
	case err != nil:
		return engine.Result{}, err
	}
	return s.establish(ctx, c)
}

func (s *Service) AddRows(ctx context.Context, name catalog.Name, rows []wire.Row, key string) (wire.RowsResult, error) {
	if limit := s.Limits.Updates; limit > 0 && len(rows) > limit {
		return wire.RowsResult{}, wire.Errorf(engine.LimitExceeded, "%d rows are over the limit of %d; send fewer at once, or raise --max-updates", len(rows), limit)
	}
	encoded, err := json.Marshal(rows)
	if err != nil {
		return wire.RowsResult{}, wire.Errorf(engine.InvalidRequest, "the rows cannot be written as JSON: %v", err)
	}
	event, err := s.write(ctx, name, key, write{
		updates: len(rows),
		allow:   s.allowMonitors,
		ticket:  func() idempotency.Ticket { return fsm.RowsTicket(encoded, key) },
		entry: func(key string, now time.Time, room fsm.Room) []byte {
			return fsm.RowsEntry(encoded, key, now, s.Limits, room)
		},
	})
	return wire.RowsResult{Result: event.Result, Drift: event.Above}, err
}

func (s *Service) allowMonitors(ctx context.Context) error {
	return s.Require(ctx, release.Format3, "monitor")
}
