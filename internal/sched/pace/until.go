package pace

import (
	"context"
	"time"
)

// Until runs some work under a pacer, and cuts it short with the context's error when that ends.
func Until(ctx context.Context, pacer Pacer, work func(Pacer) error) (err error) {
	defer func() {
		if cause := recover(); cause == (abandoned{}) {
			err = ctx.Err()
		} else if cause != nil {
			panic(cause)
		}
	}()
	pacer = cancellable{pacer, ctx}
	pacer.Checkpoint()
	return work(pacer)
}

// abandoned is the panic that unwinds work whose context has ended.
type abandoned struct{}

type cancellable struct {
	Pacer
	ctx context.Context
}

func (c cancellable) Checkpoint() {
	if c.ctx.Err() != nil {
		panic(abandoned{})
	}
	c.Pacer.Checkpoint()
}

// Screened implements Observer.
func (c cancellable) Screened(pairs int, took time.Duration) { Screened(c.Pacer, pairs, took) }
