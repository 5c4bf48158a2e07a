// Pingcheck sends single pings through three nodes, which sync each to disk. It takes a small
// instance and a large one in turns, and prints the median times and their ratio. It then kills
// the large instance's leader, pings on, and checks the certificate against its own copy of the
// problem. It fails if any call does, or if a version is skipped. In the repository:
//
//	go run ./scripts/pingcheck [-size 200000] [-pings 1000]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"time"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/harness/localcluster"
	"github.com/otnode/otnode/internal/harness/workload"
)

const smallSize = 100

var (
	size   = flag.Int("size", 200_000, "points a side of the large instance")
	pings  = flag.Int("pings", 1000, "pings to each instance, and as many again once the leader is killed")
	binary = flag.String("otnode", "", "otnode executable (default: build one)")
)

func main() {
	flag.Parse()
	localcluster.Script("pingcheck", *binary, run)
}

// subject is an instance with its stream.
type subject struct {
	client *client.Client
	name   string
	stream *workload.Stream
	times  []time.Duration
}

func run(ctx context.Context, binary, dir string) error {
	if *pings < 1 {
		return errors.New("-pings must be at least 1")
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Minute)
	defer cancel()
	cluster, err := localcluster.Start(ctx, localcluster.Config{Binary: binary, Dir: dir + "/nodes", Nodes: 3})
	if err != nil {
		return err
	}
	defer cluster.Close()
	c, err := client.New(client.Config{Servers: cluster.URLs()})
	if err != nil {
		return err
	}
	defer c.Close()
	large, err := create(ctx, c, "large", *size)
	if err != nil {
		return err
	}
	small, err := create(ctx, c, "small", smallSize)
	if err != nil {
		return err
	}
	if err := pingInTurns(ctx, small, large); err != nil {
		return err
	}
	few, many := workload.Summarize(small.times).P50, workload.Summarize(large.times).P50
	fmt.Printf("median ping: %s at %d a side, %s at %d, a ratio of %.2f\n", display.Seconds(few), smallSize, display.Seconds(many), *size, many/few)

	if err := large.killLeader(ctx, cluster); err != nil {
		return err
	}
	if err := pingInTurns(ctx, large); err != nil {
		return fmt.Errorf("after the leader was killed: %w", err)
	}
	after := large.times[*pings:]
	fmt.Printf("after the leader was killed: median %s, slowest %s\n", display.Seconds(workload.Summarize(after).P50), display.Seconds(slices.Max(after).Seconds()))
	return large.verify(ctx)
}

func create(ctx context.Context, c *client.Client, name string, size int) (*subject, error) {
	stream, err := workload.NewStream(workload.Plane(1), size, 0, 1)
	if err != nil {
		return nil, err
	}
	_, err = c.Create(ctx, name, stream.Problem())
	return &subject{client: c, name: name, stream: stream}, err
}

func pingInTurns(ctx context.Context, subjects ...*subject) error {
	for range *pings {
		for _, s := range subjects {
			batch, began := s.stream.Next(workload.Ping), time.Now()
			result, err := s.client.Update(ctx, s.name, batch)
			if err != nil {
				return err
			}
			s.times = append(s.times, time.Since(began))
			if want := uint64(1 + len(s.times)); result.Version != want {
				return fmt.Errorf("%s is at version %d, and should be at %d", s.name, result.Version, want)
			}
		}
	}
	return nil
}

func (s *subject) killLeader(ctx context.Context, cluster *localcluster.Cluster) error {
	described, err := s.client.Describe(ctx, s.name)
	if err != nil {
		return err
	}
	leader, err := cluster.Node(described.Leader)
	if err == nil {
		leader.Kill()
	}
	return err
}

func (s *subject) verify(ctx context.Context) error {
	plan, err := s.client.Plan(ctx, s.name)
	if err != nil {
		return err
	}
	potentials, err := s.client.Potentials(ctx, s.name)
	if err != nil {
		return err
	}
	return engine.Verify(s.stream.Problem(), plan, potentials)
}
