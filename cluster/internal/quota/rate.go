package quota

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

// Limiter holds tenants to their rates of updates. All nodes draw on the buckets of the
// catalog's leader, so a rate holds for the whole cluster. It is safe for concurrent use.
type Limiter struct {
	Catalog  *catalog.Catalog
	Groups   *shard.Store
	Router   Router
	Replicas interface {
		LeadingCatalog() *shard.Group
		Outcome(ctx context.Context, node peer.ID, id string, write idempotency.Ticket) (*idempotency.Outcome, error)
	}

	spendOn peer.Procedure[spendRequest, spendResponse]
	buckets buckets
}

// Register adds the limiter's procedure to the server.
func (l *Limiter) Register(s *peer.Server) {
	l.spendOn = peer.Register(s, "cluster.spend", l.serveSpend)
}

// buckets are token buckets, each of which holds one second of its tenant's rate. A larger
// batch needs a full bucket and leaves it in debt, which golang.org/x/time/rate cannot do.
type buckets struct {
	mu       sync.Mutex
	byTenant map[string]bucket
	swept    time.Time
}

// bucket had that many updates taken out of it at that time. The zero value is full.
type bucket struct {
	taken, rate float64
	at          time.Time
}

func (b bucket) takenAt(now time.Time) float64 {
	return max(0, b.taken-b.rate*max(0, now.Sub(b.at).Seconds()))
}

// spend takes updates out of a tenant's bucket, or returns the wait until it can. The
// rate must be positive.
func (s *buckets) spend(tenant string, rate, updates float64, now time.Time) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now.Sub(s.swept) > time.Minute {
		maps.DeleteFunc(s.byTenant, func(_ string, b bucket) bool { return b.takenAt(now) == 0 })
		s.swept = now
	}
	taken := s.byTenant[tenant].takenAt(now)
	short := taken + min(updates, rate) - rate
	if short <= 0 {
		taken += updates
	}
	if s.byTenant == nil {
		s.byTenant = map[string]bucket{}
	}
	s.byTenant[tenant] = bucket{taken, rate, now}
	return time.Duration(max(0, short) / rate * float64(time.Second))
}

type spendRequest struct {
	Tenant  string
	Updates int
}

// spendResponse grants the updates, unless Wait is set or the rate is zero.
type spendResponse struct {
	// Rate is negative for a tenant that has none.
	Rate int64
	Wait time.Duration
}

func (l *Limiter) serveSpend(_ context.Context, req spendRequest) (spendResponse, error) {
	if l.Replicas.LeadingCatalog() == nil {
		return spendResponse{}, errors.New("it does not lead the catalog")
	}
	switch rate := l.Catalog.Tenant(req.Tenant).Quota.UpdateRate; {
	case rate == nil:
		return spendResponse{Rate: -1}, nil
	case *rate == 0:
		return spendResponse{}, nil
	default:
		return spendResponse{*rate, l.buckets.spend(req.Tenant, float64(*rate), float64(req.Updates), time.Now())}, nil
	}
}

// Admit charges the updates of a batch to its tenant's rate, if there is one. A retry that finds the rate
// used up is not refused: it returns the outcome of the first try, with nothing left to do.
func (l *Limiter) Admit(ctx context.Context, in *catalog.Instance, updates int, key string, ticket func() idempotency.Ticket) (*engine.Result, error) {
	if l.Catalog.Tenant(in.Tenant).Quota.UpdateRate == nil {
		return nil, nil
	}
	refusal := l.spend(ctx, in.Tenant, updates)
	if key == "" || wire.CodeOf(refusal) != wire.QuotaExceeded {
		return nil, refusal
	}
	switch first, err := l.firstOutcome(ctx, in, ticket()); {
	case err != nil:
		return nil, err
	case first == nil:
		return nil, refusal
	case first.Refusal != nil:
		return nil, first.Refusal
	default:
		return &first.Result, nil
	}
}

// spend charges a batch to its tenant's rate. An empty one costs a log entry too, and
// counts as one update.
func (l *Limiter) spend(ctx context.Context, tenant string, updates int) error {
	for giveUp := time.Now().Add(wait.Leader); ; {
		g, err := l.Groups.Group(catalog.Group)
		var resp spendResponse
		if err == nil {
			brief, cancel := context.WithTimeout(ctx, wait.Probe)
			resp, err = l.spendOn(brief, g.Leader(), spendRequest{tenant, max(updates, 1)})
			cancel()
		}
		switch {
		case err == nil && resp.Rate == 0:
			return wire.Errorf(wire.QuotaExceeded, "the tenant's quota is 0 updates a second; ask for a larger quota")
		case err == nil && resp.Wait > 0:
			return &wire.Throttled{Wait: resp.Wait, Refusal: wire.Errorf(wire.QuotaExceeded,
				"the tenant is over its quota of %d updates a second; send the batch again in %v", resp.Rate, resp.Wait.Truncate(time.Millisecond)+time.Millisecond)}
		case err == nil:
			return nil
		case time.Now().After(giveUp) || !wait.Pause(ctx, wait.Retry):
			return wire.Errorf(wire.Unavailable, "the tenant has a quota of updates, and the catalog's leader, which counts them, cannot be reached; try again")
		}
	}
}

// firstOutcome finds what became of a batch that may have been sent before, without
// proposing it. It returns nil for one that is new.
func (l *Limiter) firstOutcome(ctx context.Context, in *catalog.Instance, ticket idempotency.Ticket) (*idempotency.Outcome, error) {
	// After a read, the node that answered has applied all that was proposed before.
	resp, err := l.Router.Read(ctx, in, replica.Query{View: replica.Cost})
	if err != nil {
		return nil, err
	}
	first, err := l.Replicas.Outcome(ctx, resp.Leader, in.ID, ticket)
	if err != nil {
		return nil, wire.Errorf(wire.Unavailable, "instance %q is unavailable: %v", in.Name, err)
	}
	return first, nil
}
