// Package pace lets a server decide when a solve runs, and on how many cores.
// None of that changes what the solve finds.
package pace

import (
	"context"
	"time"
)

// A Pacer governs the solves of one instance. Its methods are called from every
// goroutine of a solve.
type Pacer interface {
	// Checkpoint is called every few microseconds of work. It may wait, and may
	// panic to end the solve, which leaves the instance unusable.
	Checkpoint()
	// Recruit reports whether the solve may work on one more goroutine, and Dismiss
	// that it now works on one fewer.
	Recruit() bool
	Dismiss()
}

// Free lets a solve run at once, on every core.
type Free struct{}

// Checkpoint implements Pacer.
func (Free) Checkpoint() {}

// Recruit implements Pacer.
func (Free) Recruit() bool { return true }

// Dismiss implements Pacer.
func (Free) Dismiss() {}

// An Observer is a Pacer that follows a solve's progress.
type Observer interface {
	// Screened is told of so many more pairs that a search has passed over, and how long
	// that took. It is called from every goroutine of a solve.
	Screened(pairs int, took time.Duration)
}

// Screened tells p of some pairs, if it is an Observer.
func Screened(p Pacer, pairs int, took time.Duration) {
	if o, ok := p.(Observer); ok {
		o.Screened(pairs, took)
	}
}

type key struct{}

// With returns a context under which an instance is made to follow p for life.
func With(ctx context.Context, p Pacer) context.Context { return context.WithValue(ctx, key{}, p) }

// From returns the pacer given to With, or Free.
func From(ctx context.Context) Pacer {
	if p, ok := ctx.Value(key{}).(Pacer); ok {
		return p
	}
	return Free{}
}
