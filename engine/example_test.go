package engine_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/otnode/otnode/engine"
)

func Example() {
	instance, err := engine.New(engine.Problem{
		Sources: []engine.Point{{ID: "a", Position: engine.Position{0, 0}}, {ID: "b", Position: engine.Position{4, 0}}},
		Targets: []engine.Point{{ID: "x", Position: engine.Position{0, 3}}, {ID: "y", Position: engine.Position{4, 3}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(*instance.Result().Cost, instance.Plan().Flows)

	result, err := instance.Apply(engine.Batch{Updates: []engine.Update{
		{Op: engine.Move, Side: engine.Source, ID: "a", Position: engine.Position{6, 3}},
	}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(*result.Cost, instance.Plan().Flows)
	// Output:
	// 9 [{a x 0.5 9 false} {b y 0.5 9 false}]
	// 14.5 [{a y 0.5 4 false} {b x 0.5 25 false}]
}

// Three drivers and two riders, where one driver cannot take one of them.
func ExampleNew_dispatch() {
	instance, err := engine.New(engine.Problem{
		Metric:  engine.Matrix,
		Mass:    engine.Partial,
		Sources: []engine.Point{{ID: "van"}, {ID: "cab"}, {ID: "bike"}},
		Targets: []engine.Point{{ID: "airport"}, {ID: "station"}},
		Costs:   [][]engine.Cost{{9, 7}, {6, 2}, {engine.Forbidden(), 3}},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(*instance.Result().Cost, instance.Plan().Flows)
	// Output: 9 [{cab airport 1 6 false} {bike station 1 3 false}]
}

func ExampleVerify() {
	problem := engine.Problem{
		Sources: []engine.Point{{Position: engine.Position{0}}, {Position: engine.Position{1}}},
		Targets: []engine.Point{{Position: engine.Position{3}}},
	}
	instance, err := engine.New(problem)
	if err != nil {
		log.Fatal(err)
	}
	plan := instance.Plan()
	fmt.Println(engine.Verify(problem, plan, instance.Potentials()))
	plan.Cost = new(6.0)
	fmt.Println(engine.Verify(problem, plan, instance.Potentials()))
	// Output:
	// <nil>
	// the plan claims a cost of 6 but its flows cost 6.5
}

func ExampleRestore() {
	instance, err := engine.New(engine.Problem{
		Sources: []engine.Point{{Position: engine.Position{0}}},
		Targets: []engine.Point{{Position: engine.Position{2}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	var snapshot bytes.Buffer
	if err := instance.WriteSnapshot(&snapshot); err != nil {
		log.Fatal(err)
	}
	twin, err := engine.Restore(&snapshot)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(*twin.Result().Cost, twin.Digest() == instance.Digest())
	// Output: 4 true
}
