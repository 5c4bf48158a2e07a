package engine

import (
	"time"

	"github.com/otnode/otnode/internal/sched/pace"
)

// Screened implements pace.Observer.
func (c cancellable) Screened(pairs int, took time.Duration) { pace.Screened(c.Pacer, pairs, took) }
