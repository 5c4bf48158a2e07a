package fsm

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/claim"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// reload restores a snapshot, and returns the heap that the machine then holds and the bytes that it reports.
func reload(t *testing.T, image []byte) (m *Machine, held, reported int64) {
	t.Helper()
	m = blank()
	m.ObserveMemory(func(bytes int64) { reported = bytes })
	before := liveHeap()
	if err := m.Restore(io.NopCloser(bytes.NewReader(image))); err != nil {
		t.Fatal(err)
	}
	held = liveHeap() - before
	runtime.KeepAlive(image)
	return m, held, reported
}

// stranded is infeasible, with 110 sources that can reach no target.
func stranded(idBytes int) engine.Problem {
	random := rand.New(rand.NewPCG(1, 1))
	p := engine.Problem{Mass: engine.Partial, MaxCost: new(1.0)}
	for range 110 {
		var id strings.Builder
		for id.Len() < idBytes {
			fmt.Fprintf(&id, "%04x", random.IntN(1<<16))
		}
		p.Sources = append(p.Sources, engine.Point{ID: id.String(), Position: engine.Position{0}})
		p.Targets = append(p.Targets, engine.Point{ID: id.String(), Position: engine.Position{100}})
	}
	return p
}

func TestAnInfeasibleStreamKeepsLittleOfItsBlockedIDs(t *testing.T) {
	const pings = 600
	for _, idBytes := range []int{36, 256} {
		for _, format := range []int{release.Format2, release.Format3} {
			p, m := stranded(idBytes), blank()
			apply(m, 1, CreateEntry(p))
			ping := func(i int) []byte {
				return timing{now: epoch}.wrap(entry(strconv.Itoa(i), change(engine.Move, p.Sources[i%110].ID, float64(i%7))), format)
			}
			first := apply(m, 1, ping(0))
			for i := 1; i < pings; i++ {
				apply(m, 1, ping(i))
			}
			if got, want := len(first.Result.Blocked.IDs), min(100, maxText/idBytes); got != want {
				t.Errorf("a result names %d IDs of %d bytes, want %d", got, idBytes, want)
			}
			m, held, _ := reload(t, imageOf(t, m))
			if held > pings*3000 {
				t.Errorf("format %d, IDs of %d bytes: a version takes %d bytes", format, idBytes, held/pings)
			}
			if again := apply(m, 1, ping(0)); !reflect.DeepEqual(again, first) {
				t.Errorf("the retry gave %+v, and the first %+v", again, first)
			}
		}
	}
}

func TestKeysAreSmallAndCountedAndNotCopiedForASnapshot(t *testing.T) {
	const writes = 40_000
	m, random := created(t), rand.New(rand.NewPCG(1, 1))
	write := func(i int, x float64) Outcome {
		return apply(m, 1, at(float64(i)/10_000, false, entry(strconv.Itoa(i), change(engine.Move, "0", x))))
	}
	first := write(0, 3)
	for i := 1; i < writes; i++ {
		write(i, random.Float64())
	}
	image := imageOf(t, m)
	m, held, reported := reload(t, image)
	t.Logf("a key takes %d bytes in a snapshot, and %d in memory", len(image)/writes, held/writes)
	if len(image) > 40*writes || held > 60*writes || reported < held*9/10 {
		t.Errorf("%d keys take %d bytes in a snapshot, and %d in memory, of which %d are reported", writes, len(image), held, reported)
	}
	if again := write(0, 3); !reflect.DeepEqual(again, first) {
		t.Errorf("the retry gave %+v, and the first %+v", again, first)
	}
	took := allocated(func() {
		snapshot, err := m.StreamSnapshot()
		if err != nil {
			t.Fatal(err)
		}
		defer snapshot.Release()
		if err := snapshot.Persist(sink{out: io.Discard}); err != nil {
			t.Fatal(err)
		}
	})
	if took > len(image)/4 {
		t.Errorf("a snapshot of %d bytes allocated %d", len(image), took)
	}
}

// nothingToSpare is the account of a request on a node that is full.
type nothingToSpare struct{}

func (nothingToSpare) Bytes() int64 { return 0 }

func (nothingToSpare) Set(int64) error { return wire.Errorf(wire.Overloaded, "full") }

// withChanges is the event of a version whose changes take about so many bytes.
func withChanges(version uint64, bytes int) wire.Event {
	change := engine.Change{Source: strings.Repeat("s", 500), Target: strings.Repeat("t", 500), Mass: 1}
	return wire.Event{Result: engine.Result{Version: version}, Changes: slices.Repeat([]engine.Change{change}, bytes/1000)}
}

func TestLargeChangesAreNotExpandedUnlessTheyAreCharged(t *testing.T) {
	var log changeLog
	sizes := []int{1000, 40_000, 4 << 20}
	var results []engine.Result
	for i, bytes := range sizes {
		e := withChanges(uint64(i+1), bytes)
		log.add(e, engine.Shape{})
		results = append(results, e.Result)
	}
	for first := range results {
		var err error
		took := allocated(func() { _, err = log.events(claim.With(t.Context(), nothingToSpare{}), results[first:]) })
		if took > 1<<20 || (err == nil) != (first == 0) {
			t.Errorf("a page from version %d allocated %d bytes: %v", first+1, took, err)
		}
	}
	if events, err := log.events(t.Context(), results[2:]); err != nil || len(events) != 1 || len(events[0].Changes) != sizes[2]/1000 {
		t.Errorf("with memory to spare there are %d events: %v", len(events), err)
	}
}

func TestChangesThatAreTooLargeToCopyAreNotKept(t *testing.T) {
	var log changeLog
	small, large, next := withChanges(1, 1000), withChanges(2, 2*maxVersionBytes), withChanges(3, 1000)
	log.add(small, engine.Shape{})
	if took := allocated(func() { log.add(large, engine.Shape{}) }); took > 1<<20 {
		t.Errorf("they were copied into %d bytes", took)
	}
	known := func(e wire.Event) bool {
		events, _ := log.events(t.Context(), []engine.Result{e.Result})
		return events != nil
	}
	if known(large) {
		t.Error("the large version has changes")
	}
	log.add(next, engine.Shape{})
	if known(large) || !known(next) {
		t.Error("the log does not start again after the large version")
	}
}

func TestAQuoteIsChargedForTheCostsThatItMustPutBack(t *testing.T) {
	const n = 200
	m := blank()
	apply(m, 1, CreateEntry(engine.Problem{
		Metric: engine.Matrix, Sources: make([]engine.Point, n), Targets: make([]engine.Point, n),
		Costs: slices.Repeat([][]engine.Cost{make([]engine.Cost, n)}, n),
	}))
	for deleted, want := range map[int]engine.Code{1: "", n - 1: wire.Overloaded} {
		var b engine.Batch
		for i := range deleted {
			b.Updates = append(b.Updates, engine.Update{Op: engine.Delete, Side: engine.Source, ID: strconv.Itoa(i)})
		}
		var got engine.Code
		if refusal := m.Quote(claim.With(t.Context(), nothingToSpare{}), entry("", b), false).Refusal; refusal != nil {
			got = refusal.Code
		}
		if got != want {
			t.Errorf("a quote of %d deletes gave %q, want %q", deleted, got, want)
		}
	}
}

func TestALargeEntryIsGatheredOnDisk(t *testing.T) {
	const size = 16 << 20
	m, parts := created(t), Split(RestoreEntry(make([]byte, size)))
	m.SpoolIn(t.TempDir())
	before := liveHeap()
	for _, part := range parts[:len(parts)-1] {
		apply(m, 1, part)
	}
	if held := liveHeap() - before; !m.Gathering() || held > size/4 {
		t.Errorf("%d bytes of an entry take %d of memory", size, held)
	}
	runtime.KeepAlive(parts)
}
