// Package guard bounds what a caller can make a node spend, and keeps web pages
// on other origins from driving it.
//
// A Listener bounds connections. A Guard bounds the requests on them, the memory
// that those hold, and how long they may wait for their callers. A Decoder applies
// the limits on input to a body while it arrives.
package guard

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/otnode/otnode/internal/sched/claim"
)

// The defaults of a Config.
const (
	DefaultRequests = 8192
	DefaultMemory   = 1 << 30
	DefaultMinRate  = 32 << 10
	DefaultPatience = 10 * time.Second
)

// Config describes the checks. A zero field takes its default.
type Config struct {
	// Hosts are the names that the node answers to, besides IP addresses and
	// localhost.
	Hosts []string
	// AnyHost drops that check. It is for a node that asks for tokens, which a
	// page gains nothing by reaching.
	AnyHost bool
	// Requests bounds the requests in flight, and Memory the bytes that they hold.
	Requests int
	Memory   int64
	// MinRate is the least bytes a second at which a caller must send a body and
	// take an answer, and Patience how far behind it may fall at first.
	MinRate  int64
	Patience time.Duration
	// MaxRestoreBytes, unless zero, bounds the body of a restore, which goes to disk.
	MaxRestoreBytes int64
}

// Guard applies a Config to the requests of one node.
type Guard struct {
	config Config
	budget *budget
}

// New returns a Guard with no request in flight.
func New(config Config) *Guard {
	config.MinRate, config.Patience = cmp.Or(config.MinRate, DefaultMinRate), cmp.Or(config.Patience, DefaultPatience)
	return &Guard{config, newBudget(cmp.Or(config.Requests, DefaultRequests), cmp.Or(config.Memory, DefaultMemory))}
}

// Lend is a claim.Lender. The other node has found that the request is not too large, so it is never
// refused for good: it may have to run alone.
func (g *Guard) Lend(tenant string, bytes int64) (giveBack func(), _ error) {
	hold, err := g.budget.open()
	if err == nil {
		err = hold.Admit(tenant)
	}
	if err == nil {
		err = hold.Set(min(bytes, hold.Most()))
	}
	if err != nil {
		hold.close()
		return nil, err
	}
	return hold.close, nil
}

type holdKey struct{}

// HoldOf returns the Hold of a request that Serve has passed on.
func HoldOf(r *http.Request) *Hold {
	hold, _ := r.Context().Value(holdKey{}).(*Hold)
	return hold
}

// Serve passes a request to next, or its refusal to refuse. An exempt request is
// served even when the node has all that it takes.
func (g *Guard) Serve(w http.ResponseWriter, r *http.Request, exempt bool, next http.HandlerFunc, refuse func(http.ResponseWriter, *http.Request, error)) {
	hold, full := g.budget.open()
	defer hold.close()
	r = r.WithContext(claim.With(context.WithValue(r.Context(), holdKey{}, hold), hold))
	out := enforceRate(w, r, g.config)
	defer out.finish()

	err := cmp.Or(g.checkHost(r.Host), checkOrigin(r))
	if full != nil {
		out.Header().Set("Connection", "close")
		if !exempt {
			err = cmp.Or(err, full)
		}
	}
	if err != nil {
		refuse(out, r, err)
		return
	}
	next(out, r)
}
