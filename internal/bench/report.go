package bench

import (
	"fmt"
	"io"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/display"
	"github.com/otnode/otnode/internal/pot"
	"github.com/otnode/otnode/internal/workload"
)

// Report holds the figures for one data set at one size. Without a baseline,
// POT is nil and the speedups are zero.
type Report struct {
	Data  string        `json:"data"`
	Size  int           `json:"size"`
	Seed  uint64        `json:"seed"`
	First FirstSolve    `json:"first_solve"`
	Kinds []KindRun     `json:"kinds"`
	POT   *pot.Solution `json:"pot,omitempty"`
}

// FirstSolve is the cold start. Its speedups count the cost build on both sides.
type FirstSolve struct {
	Seconds         float64 `json:"seconds"`
	Pivots          int     `json:"pivots"`
	Cost            float64 `json:"cost"`
	Speedup         float64 `json:"times_faster_than_emd2,omitzero"`
	SinkhornSpeedup float64 `json:"times_faster_than_sinkhorn2,omitzero"`

	problem engine.Problem
}

// KindRun is a run of updates of one kind from the freshly solved instance. Its
// speedups divide POT's time on a ready cost matrix by the mean.
type KindRun struct {
	Kind    workload.Kind `json:"kind"`
	Updates int           `json:"updates"`
	workload.Latency
	Pivots float64 `json:"pivots_per_update"`
	// Cost and POTCost are those after the last update.
	Cost            float64 `json:"cost"`
	POTCost         float64 `json:"pot_cost,omitzero"`
	Speedup         float64 `json:"times_faster_than_emd2,omitzero"`
	SinkhornSpeedup float64 `json:"times_faster_than_sinkhorn2,omitzero"`

	problem engine.Problem
}

// WriteText writes the report as a table.
func (r Report) WriteText(w io.Writer) error {
	fmt.Fprintf(w, "%s, %d+%d points, seed %d\n", r.Data, r.Size, r.Size, r.Seed)
	rows := [][]any{
		{"", "count", "mean", "p50", "p99", "pivots", "vs emd2", "vs sinkhorn2"},
		{"first solve", 1, display.Seconds(r.First.Seconds), "-", "-", r.First.Pivots, ratio(r.First.Speedup), ratio(r.First.SinkhornSpeedup)},
	}
	for _, k := range r.Kinds {
		rows = append(rows, []any{
			k.Kind, k.Updates, display.Seconds(k.Mean), display.Seconds(k.P50), display.Seconds(k.P99),
			fmt.Sprintf("%.1f", k.Pivots), ratio(k.Speedup), ratio(k.SinkhornSpeedup),
		})
	}
	if err := display.Table(w, rows); err != nil {
		return err
	}
	if r.POT == nil {
		_, err := fmt.Fprint(w, "No baseline: costs were not checked.\n\n")
		return err
	}
	_, err := fmt.Fprintf(w, "POT %s: cost matrix %s, emd2 %s, sinkhorn2 %s (its cost is off by %.1f%%).\nCosts agree with emd2 to %g, at the first solve and after each kind.\n\n",
		r.POT.Version, display.Seconds(r.POT.Build), display.Seconds(r.POT.EMD2), display.Seconds(r.POT.Sinkhorn),
		100*(r.POT.SinkhornCost/r.POT.Cost-1), pot.Tolerance)
	return err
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
