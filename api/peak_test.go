package api

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"runtime/metrics"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/guard"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

var peaks = flag.Bool("peaks", false, "measure the peak heap of each route against its charge, which needs the process to itself")

// uncharged is the heap that a request may take beyond its charge: the buffers of the journal and
// of the snapshot store, which are bounded for the whole node.
const uncharged = 24 << 20

// scale is a node in this process, whose requests are weighed one at a time.
type scale struct {
	t       *testing.T
	node    *cluster.Node
	handler http.Handler
	// hold is that of the request in flight.
	hold atomic.Pointer[guard.Hold]
	// weighed has the routes that have been called.
	weighed map[string]bool
}

func newScale(t *testing.T) *scale {
	log := slog.New(slog.DiscardHandler)
	s := &scale{t: t, weighed: map[string]bool{}, node: must(cluster.Start(cluster.Config{
		DataDir: t.TempDir(), Peers: must(net.Listen("tcp", "127.0.0.1:0")), Limits: engine.DefaultLimits(),
		MemoryBudget: 8 << 30, SnapshotEntries: 8192, Log: log,
	}))}
	t.Cleanup(func() { _ = s.node.Close() })
	table := routes()
	for i, r := range table {
		table[i].handle = func(server *server, x *exchange) error {
			s.hold.Store(guard.HoldOf(x.r))
			s.weighed[r.method+" "+r.pattern] = true
			return r.handle(server, x)
		}
	}
	s.handler = serveRoutes(s.node, Config{Log: log, Guard: guard.Config{Memory: 8 << 30, AnyHost: true}}, table)
	eventually.Holds(t, func() error { return s.node.Ready(t.Context()) })
	return s
}

func liveHeap() int64 {
	runtime.GC()
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

// charged returns what the request in flight holds, and the replicas.
func (s *scale) charged() (request, replicas int64) {
	return s.hold.Load().Bytes(), s.node.Status(s.t.Context()).Nodes[0].Memory
}

// recipient takes an answer, and keeps it only in keep. It hangs up on a watch after the first events.
type recipient struct {
	*httptest.ResponseRecorder
	keep   io.Writer
	hangUp func()
}

func (c recipient) Write(p []byte) (int, error) {
	if c.Code >= 300 {
		return c.Body.Write(p)
	}
	return c.keep.Write(p)
}

func (c recipient) Flush() {
	if c.Header().Get("Content-Type") == "text/event-stream" {
		c.hangUp()
	}
}

// weigh makes a request such as "GET /path" while it collects garbage without pause, and compares
// the most that was live with the most that was charged.
func (s *scale) weigh(line string, body []byte, keep io.Writer) {
	method, path, _ := strings.Cut(line, " ")
	ctx, hangUp := context.WithCancel(s.t.Context())
	defer hangUp()
	request := httptest.NewRequestWithContext(ctx, method, path, bytes.NewReader(body))
	if path == "/v1/restore" {
		request.Header.Set("Content-Type", wire.BackupType)
	} else if body != nil {
		request.Header.Set("Content-Type", jsonType)
	}
	s.hold.Store(nil)
	var (
		samplers                  sync.WaitGroup
		heap, ofRequest, replicas int64
	)
	heapBefore := liveHeap()
	_, replicasBefore := s.charged()
	samplers.Go(func() {
		for ctx.Err() == nil {
			heap = max(heap, liveHeap()-heapBefore)
		}
	})
	samplers.Go(func() {
		for range time.Tick(time.Millisecond) {
			request, all := s.charged()
			ofRequest, replicas = max(ofRequest, request), max(replicas, all-replicasBefore)
			if ctx.Err() != nil {
				return
			}
		}
	})
	answer := recipient{httptest.NewRecorder(), keep, hangUp}
	s.handler.ServeHTTP(answer, request)
	hangUp()
	samplers.Wait()
	runtime.KeepAlive(body)

	report := fmt.Sprintf("%4d MiB of heap; %4d charged to the request and %4d to replicas: %s", heap>>20, ofRequest>>20, replicas>>20, strings.Replace(line, instances, "", 1))
	if answer.Code >= 300 || heap > ofRequest+replicas+uncharged {
		s.t.Errorf("%s %.200s", report, answer.Body)
	} else {
		s.t.Log(report)
	}
}

// specimen is an instance that is large in one way.
type specimen struct {
	name string
	// point makes the source with that number.
	point func(r *rand.Rand, number int) engine.Update
	// problem has the targets, and one source.
	problem engine.Problem
	sources int
}

func specimens() []specimen {
	at := func(r *rand.Rand, dimensions int) (p engine.Position) {
		for range dimensions {
			p = append(p, r.Float64())
		}
		return p
	}
	byPosition := func(name string, dimensions, sources int, prefix string) specimen {
		r := rand.New(rand.NewPCG(1, 1))
		return specimen{
			name: name, sources: sources,
			problem: engine.Problem{Sources: []engine.Point{{Position: at(r, dimensions)}}, Targets: []engine.Point{{Position: at(r, dimensions)}}},
			point: func(r *rand.Rand, number int) engine.Update {
				return engine.Update{ID: fmt.Sprint(prefix, number), Position: at(r, dimensions)}
			},
		}
	}
	byCosts := func(name string, sparse bool, sources int, prefix string) specimen {
		const targets = 200
		p := engine.Problem{Metric: engine.Matrix, Sources: make([]engine.Point, 1), Targets: make([]engine.Point, targets), Pairs: []engine.Pair{}}
		if !sparse {
			p.Pairs, p.Costs = nil, [][]engine.Cost{make([]engine.Cost, targets)}
		}
		return specimen{name: name, sources: sources, problem: p, point: func(r *rand.Rand, number int) engine.Update {
			u := engine.Update{ID: fmt.Sprint(prefix, number), Costs: map[string]engine.Cost{}}
			for target := range targets {
				u.Costs[strconv.Itoa(target)] = engine.Cost(r.Float64())
			}
			return u
		}}
	}
	// JSON takes six bytes for each of these.
	escaped := strings.Repeat("<", 248)
	return []specimen{
		byPosition("points", 2, 60_000, "p"), byPosition("ids", 2, 15_000, escaped), byPosition("rows", 784, 1500, "p"),
		byCosts("matrix", false, 3000, "p"), byCosts("pairs", true, 200, escaped),
	}
}

func TestNoRouteTakesMuchMoreHeapThanItIsCharged(t *testing.T) {
	if !*peaks {
		t.Skip("it needs -peaks")
	}
	s := newScale(t)
	for _, x := range specimens() {
		r, path := rand.New(rand.NewPCG(1, 1)), instances+"/"+x.name
		var batch engine.Batch
		for i := range x.sources {
			u := x.point(r, i)
			u.Op, u.Side = engine.Insert, engine.Source
			batch.Updates = append(batch.Updates, u)
		}
		growth := must(json.Marshal(batch))
		s.weigh("PUT "+path, must(json.Marshal(x.problem)), io.Discard)
		s.weigh("POST "+path+"/updates?dry_run=true&changes=true", growth, io.Discard)
		s.weigh("POST "+path+"/updates?changes=true", growth, io.Discard)
		views := []string{"", "/cost", "/plan", "/plan?target=0", "/potentials", "/problem", "/certificate", "/sketch", "/explain", "/watch?changes=true"}
		if x.problem.Metric != engine.Matrix {
			views = append(views, "/test?permutations=2&level=0.5")
		}
		for _, view := range views {
			s.weigh("GET "+path+view, nil, io.Discard)
		}
		problem := must(s.node.Read(t.Context(), cluster.Name{Tenant: wire.DefaultTenant, Instance: x.name}, cluster.Query{View: cluster.Problem})).JSON
		s.weigh("PUT "+path+"-copy", problem, io.Discard)
		s.weigh("DELETE "+path+"-copy", nil, io.Discard)
		var saved bytes.Buffer
		saved.Grow(32 << 20)
		s.weigh("GET /v1/backup", nil, &saved)
		s.weigh("DELETE "+path, nil, io.Discard)
		s.weigh("POST /v1/restore", saved.Bytes(), io.Discard)
		s.weigh("DELETE "+path, nil, io.Discard)
	}

	rows := func(count int) []byte {
		r, table := rand.New(rand.NewPCG(1, uint64(count))), make([]map[string]any, count)
		for i := range table {
			table[i] = map[string]any{"a": r.IntN(10), "b": r.Float64(), "c": strconv.Itoa(r.IntN(5)) + "x"}
		}
		return must(json.Marshal(table))
	}
	s.weigh("PUT "+instances+"/monitor", fmt.Appendf(nil, `{"monitor": {"window": 50, "level": 0.1}, "rows": %s}`, rows(50_000)), io.Discard)
	s.weigh("POST "+instances+"/monitor/rows", fmt.Appendf(nil, `{"rows": %s}`, rows(100_000)), io.Discard)
	s.weigh("GET "+instances+"/monitor/drift", nil, io.Discard)

	// The other routes grow with the catalog at most, and not with an instance.
	for _, r := range routes() {
		if name := r.method + " " + r.pattern; strings.HasPrefix(r.pattern, instancePath) && !s.weighed[name] {
			t.Errorf("%s has not been measured", name)
		}
	}
}
