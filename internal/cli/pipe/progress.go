package pipe

import (
	"bufio"
	"sync"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/sched/pace"
)

// noticeInterval is the least time between two notices, and before the first.
const noticeInterval = time.Second

// notice is a message that may come ahead of an answer.
type notice struct {
	// Passes is the number of pairs screened so far, over the number of all pairs.
	Passes float64 `json:"passes"`
}

// reporter is a session's pacer. It tells the parent how far a first solve has come.
type reporter struct {
	pace.Free
	mutex sync.Mutex
	out   *bufio.Writer
	// pairs is zero unless the request in hand has problems to solve.
	pairs, screened float64
	due             time.Time
}

// expect adds a problem to those of the request in hand.
func (r *reporter) expect(shape engine.Shape) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.pairs == 0 {
		r.due = time.Now().Add(noticeInterval)
	}
	r.pairs += float64(shape.Sources) * float64(shape.Targets)
}

// finish must precede each answer.
func (r *reporter) finish() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.pairs = 0
	r.screened = 0
}

// Screened implements pace.Observer.
func (r *reporter) Screened(pairs int, _ time.Duration) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.screened += float64(pairs)
	if now := time.Now(); r.pairs > 0 && !now.Before(r.due) {
		r.due = now.Add(noticeInterval)
		// The writer keeps an error for the answer.
		_ = writeMessage(r.out, notice{r.screened / r.pairs}, nil)
	}
}
