package api

import (
	"context"
	"io"
	"net/http"
	"reflect"

	"github.com/otnode/otnode/api/internal/binarybody"
	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/guard"
)

func monitorRoutes() []route {
	return []route{
		{
			method: http.MethodPost, pattern: instancePath + "/rows", rule: writers, handle: (*server).addRows,
			summary: "Add rows to a monitor's window", request: wire.Rows{}, response: wire.RowsResult{}, headers: []string{wire.IdempotencyKeyHeader},
		},
		{
			method: http.MethodGet, pattern: instancePath + "/drift", parameters: []string{"consistency"}, rule: readers, handle: read(cluster.Drift),
			summary: "Read a monitor's verdict on its window", response: wire.Verdict{}, responseHeaders: []string{wire.InstanceHeader, wire.VersionHeader},
		},
	}
}

// binaryCreation reads the binary form of a create, which only a problem has.
func binaryCreation(body io.Reader, d *guard.Decoder) (wire.Creation, error) {
	problem, err := binarybody.Problem(body, d)
	return wire.Creation{Problem: problem}, err
}

func (s *server) createMonitor(x *exchange, body wire.Creation, replicas int) error {
	switch {
	case body.Monitor == nil:
		return invalid(`rows are the reference of a monitor; add "monitor": {"window": N}, or give sources and targets`)
	case !reflect.DeepEqual(body.Problem, engine.Problem{}):
		return invalid("a monitor takes only the fields monitor and rows; remove the others")
	}
	ctx, cancel := s.untilStopping(x)
	defer cancel()
	// The body stays in memory while the monitor learns from it.
	held := guard.HoldOf(x.r).Bytes()
	hold := func(bytes int64) error { return x.hold(held + bytes) }
	return x.answer(s.node.CreateMonitor(ctx, x.name, wire.NewMonitor{Monitor: *body.Monitor, Rows: body.Rows}, x.key, replicas, hold))
}

// untilStopping returns the context for work that may take minutes, and must not hold up a shutdown.
func (s *server) untilStopping(x *exchange) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(x.r.Context())
	go func() {
		select {
		case <-s.Stopping:
			cancel()
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
}

func (s *server) addRows(x *exchange) error {
	var body wire.Rows
	if err := s.decode(x, &body); err != nil {
		return err
	}
	if body.Rows == nil {
		return invalid(`the body has no rows; write it as {"rows": [{"price": 3.5}]}`)
	}
	return x.answer(s.node.AddRows(x.r.Context(), x.name, body.Rows, x.key))
}
