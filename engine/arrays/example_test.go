package arrays_test

import (
	"context"
	"fmt"
	"log"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/arrays"
)

func ExampleSolve_assignment() {
	found, err := arrays.Solve(context.Background(), arrays.Problem{
		Metric: engine.Matrix, Mass: engine.Partial,
		Sources: arrays.Points{Count: 2}, Targets: arrays.Points{Count: 3},
		Costs: []float64{
			4, 1, 3,
			5, 2, 8,
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(found.Cost, found.Flows)
	// Output: 5 [{0 2 1} {1 1 1}]
}
