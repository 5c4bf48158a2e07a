package api

import (
	"cmp"
	"context"
	"net/http"

	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/backup"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/ident"
	"github.com/otnode/otnode/internal/net/guard"
)

// operate answers with what do returns for the request's dry_run.
func operate[T any](x *exchange, do func(ctx context.Context, dryRun bool) (T, error)) error {
	// These routes may have no body, and then a form's type is all that marks one.
	if _, err := guard.CheckBody(x.r, jsonType); err != nil {
		return err
	}
	return x.answer(do(x.r.Context(), x.flag("dry_run")))
}

func onNode(do func(*cluster.Node, context.Context, string, bool) (wire.Moves, error)) func(*server, *exchange) error {
	return func(s *server, x *exchange) error {
		return operate(x, func(ctx context.Context, dryRun bool) (wire.Moves, error) {
			return do(s.node, ctx, x.r.PathValue("node"), dryRun)
		})
	}
}

func (s *server) rebalance(x *exchange) error { return operate(x, s.node.Rebalance) }

func (s *server) recover(x *exchange) error {
	var loss wire.Loss
	if err := s.decode(x, &loss); err != nil {
		return err
	}
	return operate(x, func(ctx context.Context, dryRun bool) (wire.Recovery, error) {
		return s.node.Recover(ctx, loss.Nodes, dryRun)
	})
}

func (s *server) backup(x *exchange) error {
	if x.query.Has("tenant") {
		if err := ident.CheckName("tenant", x.query.Get("tenant")); err != nil {
			return err
		}
	}
	x.w.Header().Set("Content-Type", wire.BackupType)
	if x.r.Method == http.MethodHead {
		return nil
	}
	// A backup may have to run alone, but is never refused for good.
	if err := x.hold(min(s.node.BackupMemory(x.query.Get("tenant")), guard.HoldOf(x.r).Most())); err != nil {
		return err
	}
	if x.flag("tokens") {
		return s.node.BackupWithTokens(x.r.Context(), x.w, x.query.Get("tenant"), x.stale)
	}
	return s.node.Backup(x.r.Context(), x.w, x.query.Get("tenant"), x.stale)
}

func (s *server) restore(x *exchange) error {
	b, err := s.open(x, s.Guard.MaxRestoreBytes, "--max-restore-bytes", wire.BackupType, "application/octet-stream")
	if err != nil {
		return err
	}
	limits := s.node.Limits()
	report, err := s.node.RestoreWithin(x.r.Context(), b, x.flag("skip_existing"), &backup.Limits{
		CheckShape: func(shape engine.Shape) error { return guard.CheckShape(limits, shape) },
		MaxImage:   s.Guard.MaxRestoreBytes, Memory: guard.HoldOf(x.r), Copies: guard.Copies,
	})
	if err != nil {
		// Restore takes any failure within the first line for a file of another kind.
		return cmp.Or(b.failure, err)
	}
	return x.answer(report, nil)
}

func (s *server) metrics(x *exchange) error {
	s.node.Metrics().ServeHTTP(x.w, x.r)
	return nil
}
