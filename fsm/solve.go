package fsm

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/sched/fair"
	"github.com/otnode/otnode/internal/sched/pace"
)

// All of an engine's long work passes through here, so that tenants share the cores fairly.

type solveFunc func(*engine.Instance, engine.Batch, engine.Options) (version, error)

func solveFor(ctx context.Context) solveFunc {
	return func(in *engine.Instance, b engine.Batch, options engine.Options) (version, error) {
		return fair.Run(ctx, func() (version, error) {
			result, changes, err := in.ApplyWith(b, options)
			return version{result, changes, options.Changes}, err
		})
	}
}

// dryRunFor is solveFor for a dry run, which also stops when its caller's context ends.
func dryRunFor(ctx, caller context.Context) solveFunc {
	return func(in *engine.Instance, b engine.Batch, options engine.Options) (version, error) {
		return fair.Run(ctx, func() (version, error) {
			result, changes, err := in.DryRun(caller, b, options)
			if err != nil && errors.Is(err, caller.Err()) {
				err = errStopped
			}
			return version{result, changes, options.Changes}, err
		})
	}
}

func (m *Machine) solveFirst(problem engine.Problem) (*engine.Instance, error) {
	return fair.Run(m.ctx, func() (*engine.Instance, error) { return engine.NewContext(m.ctx, problem) })
}

func (m *Machine) resolve(r *codec.Reader, now time.Time) (Outcome, error) {
	if err := r.Finish(); err != nil || m.instance == nil {
		return Outcome{Refusal: errNoProblem}, err
	}
	result, err := fair.Run(m.ctx, func() (engine.Result, error) { return m.instance.Resolve(), nil })
	if err == nil {
		result = m.record(version{result: result}, now).Result
	}
	return Outcome{Result: result}, err
}

func restoreInstance(ctx context.Context, source io.Reader) (*engine.Instance, error) {
	return fair.Run(ctx, func() (*engine.Instance, error) { return engine.RestoreContext(ctx, source) })
}

// Waited returns how long the machine's solves have waited for a core, in all.
func (m *Machine) Waited() time.Duration { return fair.Waited(m.ctx) }

// paced runs write in the tenant's share of solver time, and lets other tenants have the core
// before each piece that it writes.
func (m *Machine) paced(w io.Writer, write func(io.Writer) error) error {
	return fair.Do(fair.Tenant(m.ctx), func(pacer pace.Pacer) error { return write(pacedWriter{w, pacer}) })
}

type pacedWriter struct {
	w     io.Writer
	pacer pace.Pacer
}

func (w pacedWriter) Write(p []byte) (int, error) {
	w.pacer.Checkpoint()
	return w.w.Write(p)
}
