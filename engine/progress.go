package engine

import "github.com/otnode/otnode/internal/sched/pace"

// Screened implements pace.Observer.
func (c cancellable) Screened(pairs int) { pace.Screened(c.Pacer, pairs) }
