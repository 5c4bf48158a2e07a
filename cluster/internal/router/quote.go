package router

import (
	"context"
	"crypto/rand"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
)

// A node does not notice that another has stopped waiting for an answer. A quote holds up its
// instance, so the node that asked for one says when its caller has hung up.

// sendQuote is send for a quote.
func (r *Router) sendQuote(ctx context.Context, to peer.ID, req request) (response, error) {
	req.Token = rand.Text()
	resp, err := r.send(ctx, to, req)
	if err != nil && ctx.Err() != nil {
		brief, cancel := context.WithTimeout(context.WithoutCancel(ctx), wait.Probe)
		defer cancel()
		_, _ = r.hangUp(brief, to, req.Token) // if this is lost, the quote ends with the request's time
	}
	return resp, err
}

// untilHangUp returns a context that ends when the quote with that token is given up.
func (r *Router) untilHangUp(ctx context.Context, token string) (_ context.Context, done func()) {
	ctx, cancel := context.WithCancel(ctx)
	r.quotes.Store(token, cancel)
	return ctx, func() {
		r.quotes.Delete(token)
		cancel()
	}
}

func (r *Router) serveHangUp(_ context.Context, token string) (struct{}, error) {
	if cancel, ok := r.quotes.Load(token); ok {
		cancel.(context.CancelFunc)()
	}
	return struct{}{}, nil
}
