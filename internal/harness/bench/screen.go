package bench

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/otnode/otnode/internal/sched/pace"
)

// Screen holds the work of the 8-bit screen in a first solve. It is zero if there was none.
type Screen struct {
	// Passes is the number of pairs screened, over the number of all pairs.
	Passes float64 `json:"passes"`
	// Rate is the multiply-adds a second on one core, with the rounding and the true costs
	// counted in its time. Peak is what one core does with no other work, or zero if unknown.
	Rate float64 `json:"multiply_adds_a_second"`
	Peak float64 `json:"peak_multiply_adds_a_second,omitzero"`
}

func (s Screen) String() string {
	return fmt.Sprintf("%.1f passes at %.0f G multiply-adds a second a core, of a peak of %.0f", s.Passes, s.Rate/1e9, s.Peak/1e9)
}

// screenWatch is a pacer that adds up the screen's work.
type screenWatch struct {
	pace.Free
	pairs, nanoseconds atomic.Int64
}

// Screened implements pace.Observer.
func (w *screenWatch) Screened(pairs int, took time.Duration) {
	w.pairs.Add(int64(pairs))
	w.nanoseconds.Add(int64(took))
}

func (w *screenWatch) summary(sources, targets, dims int) Screen {
	pairs := float64(w.pairs.Load())
	if pairs == 0 {
		return Screen{}
	}
	s := Screen{Passes: pairs / float64(sources) / float64(targets)}
	s.Rate = pairs * float64(dims) / time.Duration(w.nanoseconds.Load()).Seconds()
	// Runs are short, so that some escape every interruption.
	const runs, rounds = 200, 20_000
	for range runs {
		began := time.Now()
		s.Peak = max(s.Peak, multiplyBytes(rounds)/max(time.Since(began), 1).Seconds())
	}
	return s
}
