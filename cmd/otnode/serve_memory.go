package main

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"syscall"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// machineMemory returns the bytes that this process can have: those of the
// machine, or less under a container's limit or `ulimit -d`.
func machineMemory() (int64, error) {
	total, err := memlimit.FromSystem()
	if err != nil {
		return 0, fmt.Errorf("cannot tell how much memory there is; give --memory-budget and --request-memory: %w", err)
	}
	if limit, err := memlimit.FromCgroup(); err == nil {
		total = min(total, limit)
	}
	return int64(min(total, usable(dataLimit()))), nil
}

// dataLimit returns `ulimit -d` in bytes.
func dataLimit() uint64 {
	var data syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_DATA, &data) != nil {
		return math.MaxUint64
	}
	return data.Cur
}

// usable returns the part of `ulimit -d` that can hold data. That limit also counts memory that is
// mapped but unused: about 80 MiB outside Go's heap, and the heap's own free pages, which large
// arrays leave in runs that are too short for the next.
func usable(ulimit uint64) uint64 { return ulimit - ulimit/4 }

// ballast is never touched, so it takes no memory. It makes a small heap look larger,
// which the collector would otherwise sweep every few hundred writes.
var ballast []byte

// collectNear makes the garbage collector work harder as the process nears so many
// bytes, unless GOMEMLIMIT or AUTOMEMLIMIT says otherwise.
func collectNear(total int64) error {
	ballast = make([]byte, min(total/256, 24<<20))
	runtime.KeepAlive(ballast)
	collectSooner()
	_, err := memlimit.SetGoMemLimitWithOpts(memlimit.WithProvider(memlimit.Limit(uint64(total))), memlimit.WithRatio(0.85))
	return err
}

var tuning sync.Once

// collectSooner keeps garbage from doubling a large heap, unless GOGC says otherwise.
func collectSooner() {
	if os.Getenv("GOGC") == "" {
		tuning.Do(tuneCollector)
	}
}

// tuneCollector sets GOGC after each collection, from now on.
func tuneCollector() {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}, {Name: "/gc/gogc:percent"}}
	metrics.Read(samples)
	percent := growthPercent(samples[0].Value.Uint64(), samples[1].Value.Uint64())
	// Setting it stops the world, so small changes are passed over.
	if percent/10 != samples[2].Value.Uint64()/10 {
		debug.SetGCPercent(int(percent))
	}
	runtime.AddCleanup(new(*byte), func(struct{}) { tuneCollector() }, struct{}{})
}

// growthPercent returns how far the heap may grow before the next collection. A collection takes
// time only for memory that has pointers. Costs and packed records have none, so there is no
// reason to let them double the heap, as Go does by default.
func growthPercent(live, withPointers uint64) uint64 {
	const spare, least, most = 24 << 20, 25, 100
	return min(max(100*(withPointers+spare)/max(live, 1), least), most)
}
