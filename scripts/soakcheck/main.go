// Soakcheck puts real nodes through long loads, and fails if a promise is broken. Each stage takes
// some minutes. In the repository, on Linux:
//
//	go run ./scripts/soakcheck mix        # the largest requests, under a cap of 1 GiB
//	go run ./scripts/soakcheck keys       # two million keyed updates
//	go run ./scripts/soakcheck failovers  # a watcher, through 100 kills of the leader
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/harness/localcluster"
)

var (
	binary    = flag.String("otnode", "", "otnode executable (default: build one)")
	seed      = flag.Uint64("seed", 1, "seed of the requests")
	rounds    = flag.Int("rounds", len(growths), "large instances that mix grows, one after another")
	updates   = flag.Int("updates", 2_000_000, "updates that keys makes")
	verbose   = flag.Bool("v", false, "have mix print each batch")
	failovers = flag.Int("failovers", 100, "kills that failovers makes")
)

func main() {
	flag.Parse()
	stages := map[string]func(ctx context.Context, binary, dir string) error{"mix": runMix, "keys": runKeys, "failovers": runFailovers}
	localcluster.Script("soakcheck", *binary, func(ctx context.Context, binary, dir string) error {
		if stage := stages[flag.Arg(0)]; stage != nil && flag.NArg() == 1 {
			return stage(ctx, binary, dir)
		}
		return errors.New("after any flags, name one stage: mix, keys or failovers")
	})
}

// service is a running cluster with a client.
type service struct {
	*localcluster.Cluster
	client *client.Client
}

func start(ctx context.Context, config localcluster.Config) (s service, err error) {
	s.Cluster, err = localcluster.Start(ctx, config)
	if err != nil {
		return s, err
	}
	s.client, err = client.New(client.Config{Servers: s.URLs()})
	if err != nil {
		s.Close()
	}
	return s, err
}

func generator(stream int) *rand.Rand { return rand.New(rand.NewPCG(*seed, uint64(stream))) }

func position(r *rand.Rand, dimensions int) engine.Position {
	p := make(engine.Position, dimensions)
	for i := range p {
		p[i] = r.Float64()
	}
	return p
}

// scatter has so many points a side in the unit cube, with the IDs 0, 1, 2 and so on.
func scatter(r *rand.Rand, points, dimensions int) (p engine.Problem) {
	for range points {
		p.Sources = append(p.Sources, engine.Point{Position: position(r, dimensions)})
		p.Targets = append(p.Targets, engine.Point{Position: position(r, dimensions)})
	}
	return p
}

// smallPoints is the size of each side of the instance that takes many updates.
const smallPoints = 20

func ping(r *rand.Rand) engine.Batch {
	move := engine.Update{Op: engine.Move, Side: engine.Source, ID: strconv.Itoa(r.IntN(smallPoints)), Position: position(r, 2)}
	return engine.Batch{Updates: []engine.Update{move}}
}

func mebibytes(bytes float64) string { return fmt.Sprintf("%.0f MiB", bytes/(1<<20)) }
