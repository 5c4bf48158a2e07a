package fsm

import (
	"bytes"
	"context"

	"github.com/otnode/otnode/engine"
)

func solveFor(context.Context) func(*engine.Instance, engine.Batch) (engine.Result, error) {
	return (*engine.Instance).Apply
}

func (m *Machine) solveFirst(problem engine.Problem) (*engine.Instance, error) {
	return engine.NewContext(m.ctx, problem)
}

func restoreInstance(_ context.Context, image []byte) (*engine.Instance, error) {
	return engine.Restore(bytes.NewReader(image))
}
