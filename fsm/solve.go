package fsm

import (
	"bytes"
	"context"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/fair"
)

// All of an engine's long work passes through here, to run in its tenant's time.

func solveFor(ctx context.Context) func(*engine.Instance, engine.Batch) (engine.Result, error) {
	return func(in *engine.Instance, b engine.Batch) (engine.Result, error) {
		return fair.Run(ctx, func() (engine.Result, error) { return in.Apply(b) })
	}
}

func (m *Machine) solveFirst(problem engine.Problem) (*engine.Instance, error) {
	return fair.Run(m.ctx, func() (*engine.Instance, error) { return engine.NewContext(m.ctx, problem) })
}

func restoreInstance(ctx context.Context, image []byte) (*engine.Instance, error) {
	return fair.Run(ctx, func() (*engine.Instance, error) { return engine.RestoreContext(ctx, bytes.NewReader(image)) })
}
