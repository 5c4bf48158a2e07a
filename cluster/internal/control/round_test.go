package control

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/catalog/catalogtest"
	"github.com/otnode/otnode/cluster/internal/placement"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
)

var smallShape = engine.Shape{Metric: engine.SqEuclidean, Sources: 20, Targets: 20, Dimensions: 2}

func allAlive(peer.ID) bool { return true }

// spread returns a catalog whose instances each have three of the nodes, at random.
func spread(random *rand.Rand, nodes, instances int) (*catalogtest.Local, []peer.ID) {
	ids := make([]peer.ID, nodes)
	for i := range ids {
		ids[i] = peer.NewID(fmt.Sprint("n", i), "0123456789abcdef")
	}
	c := catalogtest.New(ids...)
	for i := range instances {
		c.Create(fmt.Sprintf("i%07d", i), smallShape, 3, some(random, ids, 3)...)
	}
	return c, ids
}

func some(random *rand.Rand, ids []peer.ID, count int) (chosen []peer.ID) {
	for len(chosen) < count {
		if id := ids[random.IntN(len(ids))]; !slices.Contains(chosen, id) {
			chosen = append(chosen, id)
		}
	}
	return chosen
}

func answersOf(ids []peer.ID) statuses {
	answers := statuses{}
	for _, id := range ids {
		answers[id] = NodeStatus{}
	}
	return answers
}

// healthOfAll is catalogHealth by way of every instance.
func healthOfAll(c *catalog.Catalog, answers statuses) wire.Cluster {
	view := wire.Cluster{Nodes: []wire.Node{}, Rebalancing: c.Rebalance().Index != 0}
	nodes, instances := placement.Nodes(c, answers.has), c.Instances()
	for _, in := range instances {
		voting, well := 0, 0
		for _, id := range in.Replicas {
			if status, ok := answers[id]; ok && status.Faults[in.ID] == "" {
				voting, well = voting+1, well+1
			} else if status.Faults[in.ID] == wire.ReplicaQuarantined {
				voting++
			}
		}
		if in.Phase != catalog.Ready {
			continue
		}
		if view.Instances++; 2*voting <= len(in.Replicas) {
			view.Unavailable++
		} else if well < max(len(in.Replicas), min(in.Copies, len(nodes))) {
			view.Degraded++
		}
	}
	view.Moves = len(movesOf(planOfAll(nodes, instances, view.Rebalancing)))
	return view
}

// planOfAll counts the nodes' loads from the instances, and so does not trust the catalog's.
func planOfAll(nodes []placement.Node, instances []catalog.Instance, balance bool) []placement.Step {
	loads := map[peer.ID]catalog.Load{}
	for _, in := range instances {
		for i, id := range in.Replicas {
			load := loads[id]
			load.Add(in.Reservation, i == 0, +1)
			loads[id] = load
		}
	}
	nodes = slices.Clone(nodes)
	for i := range nodes {
		nodes[i].Load = loads[nodes[i].ID]
	}
	return placement.Plan(nodes, instances, balance)
}

func copyBySnapshot(t testing.TB, c *catalog.Catalog) *catalog.Catalog {
	image, err := c.Snapshot()
	if err != nil {
		t.Fatal(err)
	}
	restored := catalog.New()
	if err := restored.Restore(io.NopCloser(bytes.NewReader(image.(codec.Image)))); err != nil {
		t.Fatal(err)
	}
	return restored
}

func changeAtRandom(random *rand.Rand, c *catalogtest.Local, ids []peer.ID, name string) {
	all := c.Instances()
	catalog.SortByName(all)
	in, node := all[random.IntN(len(all))], ids[random.IntN(len(ids))]
	switch random.IntN(10) {
	case 0:
		c.Do(catalog.Command{Reserve: catalogtest.Reserve(name, smallShape, 3, node)})
	case 1, 2:
		c.Create(name, smallShape, 1+2*random.IntN(3), some(random, ids, 1+random.IntN(4))...)
	case 3:
		c.Do(catalog.Command{Begin: &catalog.Begin{ID: in.ID, Epoch: in.Epoch, Move: catalog.Move{Add: node}}})
	case 4:
		c.Do(catalog.Command{Place: &catalog.Place{ID: in.ID, Epoch: in.Epoch, Replicas: some(random, ids, 1+random.IntN(4))}})
	case 5:
		c.Do(catalog.Command{BeginDelete: &catalog.BeginDelete{Ticket: catalog.Name{Instance: name}.Ticket("", 0, nil), Tenant: in.Tenant, Name: in.Name}})
	case 6:
		c.Do(catalog.Command{Forget: &catalog.Ref{ID: in.ID}})
		c.Do(catalog.Command{Abort: &catalog.Ref{ID: in.ID, Owner: in.Owner}})
	case 7:
		c.Do(catalog.Command{Mark: &catalog.Member{ID: node, Lost: random.IntN(3) == 0}})
	case 8:
		c.Do(catalog.Command{Intend: &catalog.Member{ID: node, Intent: []catalog.Intent{catalog.Stay, catalog.Stay, catalog.Drain}[random.IntN(3)]}})
	case 9:
		c.Do(catalog.Command{Balanced: c.Rebalance().Index})
	}
}

func TestTheIndexGivesWhatAPassOverTheWholeCatalogWould(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(5, 6))
	c, ids := spread(random, 6, 20)
	for step := range 200 {
		before, index := map[string]catalog.Instance{}, c.Index()
		for _, in := range c.Instances() {
			before[in.ID] = in
		}
		if changeAtRandom(random, c, ids, fmt.Sprint("x", step)); step == 150 {
			c.Do(catalog.Command{Remove: ids[:1]})
			ids = ids[1:]
		}
		changed, known := c.ChangedAfter(index)
		for _, in := range c.Instances() {
			if !reflect.DeepEqual(before[in.ID], in) && !slices.Contains(changed, in.ID) {
				t.Fatalf("step %d: the change to %s is not listed", step, in.Name)
			}
			delete(before, in.ID)
		}
		for id := range before {
			known = known && slices.Contains(changed, id)
		}
		if !known || len(changed) > 1 {
			t.Fatalf("step %d: the changes are %v, and %v have gone", step, changed, before)
		}
		answers := answersOf(some(random, ids, len(ids)-random.IntN(3)))
		for _, id := range changed {
			answers[ids[1]] = NodeStatus{Faults: map[string]string{id: []string{wire.ReplicaDamaged, wire.ReplicaQuarantined}[step%2]}}
		}
		nodes, balance := placement.Nodes(c.Catalog, answers.has), step%3 == 0 && step < 150
		for _, subject := range []*catalog.Catalog{c.Catalog, copyBySnapshot(t, c.Catalog)} {
			if got, want := catalogHealth(subject, answers), healthOfAll(subject, answers); !reflect.DeepEqual(got, want) {
				t.Fatalf("step %d: the health is %+v, want %+v", step, got, want)
			}
			got, _ := new(rounds).plan(subject, nodes, nil, balance)
			if want := planOfAll(nodes, subject.Instances(), balance); !reflect.DeepEqual(got, want) {
				t.Fatalf("step %d: the plan has %d steps, want %d", step, len(got), len(want))
			}
		}
	}
	if _, known := copyBySnapshot(t, c.Catalog).ChangedAfter(c.Index() - 1); known {
		t.Error("a snapshot claims to know the changes before it")
	}
}

func TestALargeCatalogIsBalancedShareByShare(t *testing.T) {
	t.Parallel()
	c, ids := spread(rand.New(rand.NewPCG(7, 8)), 8, 17_000)
	nodes := placement.Nodes(c.Catalog, allAlive)
	if _, known := c.ChangedAfter(1); known || len(c.Select(placement.Subjects(nodes, nil))) > 0 || len(placement.Shares(nodes)) < 2 {
		t.Fatal("the oldest changes are kept, a healthy cluster has instances to look at, or there is one share")
	}
	c.Do(catalog.Command{Admit: &catalog.Member{ID: "new@1", Memory: 1 << 30}})
	var r rounds
	for round, settled := 0, false; !settled; round++ {
		var steps []placement.Step
		if steps, settled = r.plan(c.Catalog, placement.Nodes(c.Catalog, allAlive), nil, true); round == 30 {
			t.Fatal("the rebalance does not end")
		}
		for _, step := range steps {
			in := c.Instance(step.Instance.ID)
			if in.Replicas = step.Move.After(in.Replicas); step.Lead != "" {
				in.Replicas = placement.Led(in.Replicas, step.Lead)
			}
			c.Do(catalog.Command{Place: &catalog.Place{ID: in.ID, Epoch: in.Epoch, Replicas: in.Replicas}})
		}
	}
	nodes = placement.Nodes(c.Catalog, allAlive)
	if left := planOfAll(nodes, c.Instances(), true); len(left) > 0 || c.Load("new@1").Replicas < c.Load(ids[0]).Replicas-2 {
		t.Fatalf("%d steps are left, with loads %v", len(left), nodes)
	}
	if placement.MovesAtOnce(nodes) != 9 || placement.MovesAtOnce(nodes[:3]) != 4 {
		t.Error("the moves at once do not follow the number of nodes")
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkCatalog times a node's periodic work on the catalog alone, at 100 nodes. "Health" is the
// catalog's part of a scrape or a status, and "whole" is the same by way of every instance.
func BenchmarkCatalog(b *testing.B) {
	for _, instances := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint(instances), func(b *testing.B) {
			random, empty := rand.New(rand.NewPCG(1, 2)), liveHeap()
			c, ids := spread(random, 100, instances)
			heap := liveHeap() - empty
			run := func(name string, do func()) {
				b.Run(name, func(b *testing.B) {
					for b.Loop() {
						do()
					}
					b.ReportMetric(heap/float64(instances), "heap-B/instance")
				})
			}
			answers, nodes := answersOf(ids), func() []placement.Node { return placement.Nodes(c.Catalog, allAlive) }
			run("whole", func() { healthOfAll(c.Catalog, answers) })
			run("health", func() { catalogHealth(c.Catalog, answers) })
			run("round", func() { new(rounds).plan(c.Catalog, nodes(), nil, false) })
			run("round-rebalancing", func() { new(rounds).plan(c.Catalog, nodes(), nil, true) })
			c.Do(catalog.Command{Mark: &catalog.Member{ID: ids[0], Lost: true}})
			delete(answers, ids[0])
			run("health-node-lost", func() { catalogHealth(c.Catalog, answers) })
			run("round-node-lost", func() { new(rounds).plan(c.Catalog, placement.Nodes(c.Catalog, answers.has), nil, false) })
			run("snapshot", func() { _, _ = c.Snapshot() })
			run("create-and-delete", func() {
				name := catalog.Name{Tenant: wire.DefaultTenant, Instance: fmt.Sprintf("i%07dx", random.IntN(instances))}
				in := c.Create(name.Instance, smallShape, 3, some(random, ids, 3)...)
				c.Do(catalog.Command{BeginDelete: &catalog.BeginDelete{Ticket: name.Ticket("", 0, nil), Tenant: name.Tenant, Name: name.Instance}})
				c.Do(catalog.Command{Forget: &catalog.Ref{ID: in.ID}})
			})
		})
	}
}
