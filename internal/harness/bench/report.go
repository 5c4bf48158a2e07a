package bench

import (
	"fmt"
	"io"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/harness/pot"
	"github.com/otnode/otnode/internal/harness/workload"
)

// Report holds the figures for one data set at one size. Without a yardstick,
// POT is nil and the speedups are zero. Fields that are named after emd2 are of
// the yardstick, whichever POT.Method says that it is.
type Report struct {
	Data    string        `json:"data"`
	Size    int           `json:"size"`
	Sources int           `json:"sources"`
	Targets int           `json:"targets"`
	Seed    uint64        `json:"seed"`
	First   FirstSolve    `json:"first_solve"`
	Kinds   []KindRun     `json:"kinds"`
	POT     *pot.Solution `json:"pot,omitempty"`
	// Proved is set when certificates were checked in place of a yardstick.
	Proved bool `json:"proved,omitzero"`
	// PeakMemory is the whole process's, the benchmark's own data included. It
	// is zero where the system does not tell.
	PeakMemory int64 `json:"peak_memory_bytes,omitzero"`
	// Floor is the time of one pass over one side's coordinates, which any
	// solver needs after a point moves.
	Floor float64 `json:"floor_seconds"`

	wantsYardstick bool
}

// FirstSolve is the cold start. Its speedups count the cost build on both sides.
type FirstSolve struct {
	Seconds float64 `json:"seconds"`
	Pivots  int     `json:"pivots"`
	Cost    float64 `json:"cost"`
	// PeakMemory is as in Report, up to the end of the first solve.
	PeakMemory      int64   `json:"peak_memory_bytes,omitzero"`
	Speedup         float64 `json:"times_faster_than_emd2,omitzero"`
	SinkhornSpeedup float64 `json:"times_faster_than_sinkhorn2,omitzero"`
	// Certificate is the time of the check, if there was one.
	Certificate float64 `json:"certificate_seconds,omitzero"`
	Screen      Screen  `json:"screen,omitzero"`

	problem engine.Problem
}

// KindRun is a run of updates of one kind from the freshly solved instance. Its
// speedups divide POT's time on a ready cost matrix by the mean.
type KindRun struct {
	Kind    workload.Kind `json:"kind"`
	Updates int           `json:"updates"`
	// Latency runs from a batch's JSON to its result, and Decoding is the mean of
	// the part that reads the JSON.
	workload.Latency
	Decoding float64 `json:"decoding_seconds"`
	Pivots   float64 `json:"pivots_per_update"`
	// Early and Late describe the first and the last tenth of the run.
	Early Stretch `json:"early"`
	Late  Stretch `json:"late"`
	// Cost and POTCost are those after the last update.
	Cost            float64 `json:"cost"`
	POTCost         float64 `json:"pot_cost,omitzero"`
	Speedup         float64 `json:"times_faster_than_emd2,omitzero"`
	SinkhornSpeedup float64 `json:"times_faster_than_sinkhorn2,omitzero"`
	// Certificate is the time of the check, if there was one.
	Certificate float64 `json:"certificate_seconds,omitzero"`

	problem engine.Problem
}

// Stretch is a part of a run: its mean time, and the live heap at its end.
type Stretch struct {
	Mean float64 `json:"mean_seconds"`
	Heap uint64  `json:"live_heap_bytes"`
}

// longRun is the number of updates from which a tenth is worth reporting.
const longRun = 1000

const mebibyte = 1 << 20

// WriteText writes the report as a table.
func (r Report) WriteText(w io.Writer) error {
	fmt.Fprintf(w, "%s, %d+%d points, seed %d\n", r.Data, r.Sources, r.Targets, r.Seed)
	method := pot.EMD2
	if r.POT != nil {
		method = r.POT.Method
	}
	rows := [][]any{
		{"", "count", "mean", "p50", "p99", "decoding", "pivots", "per pivot", "vs " + method, "vs sinkhorn2", "certificate"},
		{"first solve", 1, display.Seconds(r.First.Seconds), "-", "-", "-", r.First.Pivots, "-", ratio(r.First.Speedup), ratio(r.First.SinkhornSpeedup), seconds(r.First.Certificate)},
	}
	for _, k := range r.Kinds {
		rows = append(rows, []any{
			k.Kind, k.Updates, display.Seconds(k.Mean), display.Seconds(k.P50), display.Seconds(k.P99), seconds(k.Decoding),
			fmt.Sprintf("%.1f", k.Pivots), perPivot(k), ratio(k.Speedup), ratio(k.SinkhornSpeedup), seconds(k.Certificate),
		})
	}
	if err := display.Table(w, rows); err != nil {
		return err
	}
	for _, k := range r.Kinds {
		if k.Kind == workload.Nudge {
			fmt.Fprintf(w, "Decoding aside, a nudge takes %s its floor of %s, one pass over a side's coordinates.\n", ratio((k.Mean-k.Decoding)/r.Floor), display.Seconds(r.Floor))
		}
		if k.Updates >= longRun {
			fmt.Fprintf(w, "From the first tenth of %s to the last, the mean went from %s to %s and the live heap from %.2f to %.2f MiB.\n",
				k.Kind, display.Seconds(k.Early.Mean), display.Seconds(k.Late.Mean), float64(k.Early.Heap)/mebibyte, float64(k.Late.Heap)/mebibyte)
		}
	}
	if r.First.Screen.Passes > 0 {
		fmt.Fprintf(w, "The first solve took %s.\n", r.First.Screen)
	}
	if r.PeakMemory > 0 {
		fmt.Fprintf(w, "Peak memory: %d MiB.\n", r.PeakMemory/mebibyte)
	}
	_, err := fmt.Fprintf(w, "%s\n\n", r.checked())
	return err
}

// checked says how the costs were checked.
func (r Report) checked() string {
	switch {
	case r.Proved:
		return "No yardstick ran. The certificate holds at the first solve and after each kind."
	case r.POT == nil:
		return "No yardstick ran, and costs were not checked."
	}
	sinkhorn := ""
	if r.POT.Sinkhorn > 0 {
		sinkhorn = fmt.Sprintf(", sinkhorn2 %s (its cost is off by %.1f%%)", seconds(r.POT.Sinkhorn), 100*(r.POT.SinkhornCost/r.POT.Cost-1))
	}
	return fmt.Sprintf("POT %s: cost matrix %s, %s %s%s.\nCosts agree with %[3]s to %[6]g, at the first solve and after each kind.",
		r.POT.Version, seconds(r.POT.Build), r.POT.Method, seconds(r.POT.Seconds), sinkhorn, pot.Tolerance)
}

// seconds gives a time, or a dash for one that was not taken.
func seconds(s float64) string {
	if s == 0 {
		return "-"
	}
	return display.Seconds(s)
}

func perPivot(k KindRun) string {
	if k.Pivots == 0 {
		return "-"
	}
	return display.Seconds((k.Mean - k.Decoding) / k.Pivots)
}

func ratio(x float64) string {
	switch {
	case x == 0:
		return "-"
	case x < 100:
		return fmt.Sprintf("%.3gx", x)
	default:
		return fmt.Sprintf("%.0fx", x)
	}
}
