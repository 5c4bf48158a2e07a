// Largecheck takes one large instance through its life on three nodes. It takes a sliding window,
// loses its leader, sleeps, is read, sleeps, is backed up, and takes updates through a rolling
// restart. Its certificate is then checked. The script prints the time of each step and the memory
// of a node, and fails if any call does. The client has its default settings.
//
// Images need Debian's dataset-fashion-mnist. In the repository:
//
//	go run ./scripts/largecheck [-data embeddings] [-size 30000]
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/harness/localcluster"
	"github.com/otnode/otnode/internal/harness/workload"
	"github.com/otnode/otnode/internal/sched/wait"
)

const (
	name = "large"
	// The window slides by so many points, so many times before and after the leader is killed.
	slide, slides = 100, 5
)

var (
	data      = flag.String("data", workload.EmbeddingsName, "a data set of otnode bench")
	size      = flag.Int("size", 30_000, "points a side")
	imagesDir = flag.String("images-dir", workload.DebianImagesDir, "folder of Fashion-MNIST")
	binary    = flag.String("otnode", "", "otnode executable (default: build one)")
)

func main() {
	flag.Parse()
	localcluster.Script("largecheck", *binary, run)
}

type check struct {
	*localcluster.Cluster
	client *client.Client
	stream *workload.Stream
	// version is the last that was acknowledged.
	version uint64
}

func run(ctx context.Context, binary, dir string) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Minute)
	defer cancel()
	points, err := workload.Load(*data, *imagesDir, 1)
	if err != nil {
		return err
	}
	stream, err := workload.NewStream(points, *size, 2*slides*slide, 1)
	if err != nil {
		return err
	}
	c := check{stream: stream, version: 1}
	config := localcluster.Config{Binary: binary, Dir: dir + "/nodes", Nodes: 3, Flags: []string{"--sleep-after", "3s"}}
	if c.Cluster, err = localcluster.Start(ctx, config); err != nil {
		return err
	}
	defer c.Close()
	if c.client, err = client.New(client.Config{Servers: c.URLs()}); err != nil {
		return err
	}
	defer c.client.Close()
	for _, step := range []struct {
		what string
		do   func(context.Context) error
	}{
		{"create", c.create}, {"sliding window", c.window}, {"kill the leader, and slide on", c.killLeader},
		{"fall asleep", c.sleep}, {"first read", c.read}, {"measure", c.measure}, {"fall asleep", c.sleep}, {"backup", c.backup},
		{"first update", c.update}, {"rolling restart", c.restart}, {"read", c.read}, {"certificate", c.verify},
	} {
		began := time.Now()
		if err := step.do(ctx); err != nil {
			return fmt.Errorf("%s: %w; the log of n1 ends:\n%s", step.what, err, c.Nodes[0].LogTail())
		}
		fmt.Printf("%s: %s\n", step.what, display.Seconds(time.Since(began).Seconds()))
	}
	return nil
}

func (c *check) create(ctx context.Context) error {
	_, err := c.client.Create(ctx, name, c.stream.Problem())
	return err
}

func (c *check) window(ctx context.Context) error {
	for range slides {
		began := time.Now()
		if err := c.apply(ctx, workload.WindowOf(slide)); err != nil {
			return err
		}
		fmt.Printf("  %d points: %s\n", slide, display.Seconds(time.Since(began).Seconds()))
	}
	return nil
}

func (c *check) killLeader(ctx context.Context) error {
	leader, err := c.leader(ctx)
	if err != nil {
		return err
	}
	leader.Kill()
	if err := c.window(ctx); err != nil {
		return err
	}
	if err := leader.Start(); err != nil {
		return err
	}
	return leader.WaitReady(ctx)
}

func (c *check) leader(ctx context.Context) (*localcluster.Node, error) {
	described, err := c.client.Describe(ctx, name)
	if err != nil {
		return nil, err
	}
	return c.Node(described.Leader)
}

// measure prints the leader's estimate beside its memory.
func (c *check) measure(ctx context.Context) error {
	leader, err := c.leader(ctx)
	if err != nil {
		return err
	}
	metrics, err := leader.Metrics(ctx)
	const mebibyte = 1 << 20
	fmt.Printf("  estimate %.0f MiB, heap %.0f MiB, resident %.0f MiB\n", float64(c.stream.Problem().Shape().Memory())/mebibyte,
		metrics["go_memstats_heap_alloc_bytes"]/mebibyte, metrics["process_resident_memory_bytes"]/mebibyte)
	return err
}

// verify checks the cluster's plan against the script's own copy of the problem.
func (c *check) verify(ctx context.Context) error {
	plan, err := c.client.Plan(ctx, name)
	if err != nil {
		return err
	}
	potentials, err := c.client.Potentials(ctx, name)
	if err != nil {
		return err
	}
	return engine.Verify(c.stream.Problem(), plan, potentials)
}

// sleep waits until no node has any memory charged, which includes replicas that are loading.
func (c *check) sleep(ctx context.Context) error {
	for _, n := range c.Nodes {
		for charged := 1.0; charged > 0 && wait.Pause(ctx, 200*time.Millisecond); {
			metrics, err := n.Metrics(ctx)
			if err != nil {
				return err
			}
			charged = metrics["otnode_memory_bytes"]
		}
	}
	return ctx.Err()
}

func (c *check) expect(result engine.Result, err error) error {
	if err == nil && result.Version != c.version {
		return fmt.Errorf("the version is %d, and should be %d", result.Version, c.version)
	}
	return err
}

func (c *check) read(ctx context.Context) error { return c.expect(c.client.Cost(ctx, name)) }

func (c *check) backup(ctx context.Context) error {
	_, err := c.client.Backup(ctx, io.Discard, "")
	return err
}

func (c *check) update(ctx context.Context) error { return c.apply(ctx, workload.Nudge) }

func (c *check) apply(ctx context.Context, kind workload.Kind) error {
	c.version++
	return c.expect(c.client.Update(ctx, name, c.stream.Next(kind)))
}

// restart follows the runbook, while updates go on.
func (c *check) restart(ctx context.Context) error {
	work, ctx := errgroup.WithContext(ctx)
	restarting, done := context.WithCancel(ctx)
	work.Go(func() error {
		defer done()
		for _, n := range c.Nodes {
			for _, step := range []func(context.Context) error{n.Stop, func(context.Context) error { return n.Start() }, n.WaitReady} {
				if err := step(ctx); err != nil {
					return err
				}
			}
		}
		return nil
	})
	work.Go(func() error {
		var slowest time.Duration
		for wait.Pause(restarting, 100*time.Millisecond) {
			began := time.Now()
			if err := c.update(ctx); err != nil {
				return err
			}
			slowest = max(slowest, time.Since(began))
		}
		fmt.Printf("updates up to version %d, of which the slowest: %s\n", c.version, display.Seconds(slowest.Seconds()))
		return nil
	})
	return work.Wait()
}
