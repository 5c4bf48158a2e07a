package client_test

import (
	"context"
	"fmt"
	"log"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
)

// This needs a running `otnode serve`.
func Example() {
	ctx := context.Background()
	c, err := client.New(client.Config{Servers: []string{"http://127.0.0.1:7400"}})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	_, err = c.Create(ctx, "fleet", engine.Problem{
		Sources: []engine.Point{{ID: "a", Position: engine.Position{0, 0}}},
		Targets: []engine.Point{{ID: "x", Position: engine.Position{3, 4}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	result, err := c.Update(ctx, "fleet", engine.Batch{Updates: []engine.Update{
		{Op: engine.Move, Side: engine.Source, ID: "a", Position: engine.Position{3, 0}},
	}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Version, *result.Cost)
}
