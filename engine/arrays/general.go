package arrays

import (
	"context"

	"github.com/otnode/otnode/engine"
)

func (p Problem) solveGeneral(ctx context.Context) (Solution, error) {
	sourceIDs, targetIDs := rowNumbers(p.Sources.Count), rowNumbers(p.Targets.Count)
	named, err := p.WithIDs(sourceIDs, targetIDs)
	if err != nil {
		return Solution{}, err
	}
	in, err := engine.NewContext(ctx, named)
	if err != nil {
		return Solution{}, err
	}
	return SolutionOf(in, sourceIDs, targetIDs), nil
}
