package idempotency

import (
	"sync"
	"time"

	"github.com/otnode/otnode/internal/inject"
)

// tolerance is how many seconds a ticket's time may be off and still be left as it is.
const tolerance = 3

// Clock keeps the times in one group's log running evenly. Records expire by those times, so one
// ticket from a node whose clock is off would expire all but the last keepCount at once.
//
// The clock runs on from the log's last time, by this process's monotonic clock. It stands still
// while the replica is not in memory, which only keeps records for longer. Once the log has been
// quiet for keepFor, every record is old enough to go, and the leader's wall clock is taken again.
//
// It is no part of the replicated state: only a leader reads it, to decide what to propose. The
// zero value is ready for use, by any goroutine.
type Clock struct {
	mu sync.Mutex
	// The log's time was base at the moment since. observed is when a ticket was last applied.
	base            int64
	since, observed time.Time
}

func (c *Clock) read() int64 { return c.base + int64(time.Since(c.since).Seconds()) }

func differ(a, b int64) bool { return max(a-b, b-a) > tolerance }

// Observe tells the clock the time of a ticket that has been applied.
func (c *Clock) Observe(stamp int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.observed = time.Now(); c.since.IsZero() || differ(stamp, c.read()) {
		c.base, c.since = stamp, c.observed
	}
}

// Resume observes the newest record of a table that has been restored.
func (c *Clock) Resume(t *Table) {
	if t.records.Len() > 0 {
		c.Observe(t.at(t.records.Next() - 1).Time)
	}
}

// Correct sets a ticket's time if it is off, and reports whether it was.
func (c *Clock) Correct(t *Ticket) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := inject.Now().Unix()
	if !c.observed.IsZero() && time.Since(c.observed) <= keepFor {
		now = c.read()
	}
	if !differ(t.Time, now) {
		return false
	}
	t.Time = now
	return true
}
