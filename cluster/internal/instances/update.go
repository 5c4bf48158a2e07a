package instances

import (
	"context"
	"errors"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/quota"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/inject"
	"github.com/otnode/otnode/internal/sched/wait"
)

func (s *Service) Update(ctx context.Context, name catalog.Name, batch engine.Batch, key string, options wire.UpdateOptions) (wire.Event, error) {
	if options.DryRun {
		key = "" // it leaves no record, and is not the retry of a write
	}
	// The limits that depend on the instance are checked as the batch is applied.
	if err := (engine.Limits{Updates: s.Limits.Updates, IDBytes: s.Limits.IDBytes}).CheckBatch(engine.Shape{}, batch); err != nil {
		return wire.Event{}, err
	}
	format, feature := needs(batch, options)
	return s.write(ctx, name, key, write{
		updates: len(batch.Updates),
		options: options,
		allow:   func(ctx context.Context) error { return s.allow(ctx, format, feature) },
		ticket:  func() idempotency.Ticket { return fsm.Ticket(batch, key) },
		entry: func(key string, now time.Time, room fsm.Room) []byte {
			if s.Catalog.Format() >= release.Format3 {
				return fsm.NarrowUpdateEntry(batch, key, now, s.Limits, room)
			}
			return fsm.UpdateEntry(batch, key, now, s.Limits, room)
		},
	})
}

// write is a batch or a monitor's rows, on its way to an instance's log.
type write struct {
	// updates is what it counts for in the tenant's rate.
	updates int
	options wire.UpdateOptions
	// allow refuses it if the cluster's format is too low.
	allow func(context.Context) error
	// ticket hashes it with the caller's key, and entry encodes it.
	ticket func() idempotency.Ticket
	entry  func(key string, now time.Time, room fsm.Room) []byte
}

// write applies a write, once for each non-empty key.
func (s *Service) write(ctx context.Context, name catalog.Name, key string, w write) (wire.Event, error) {
	result, err := s.tryWrite(ctx, name, key, w)
	if code := wire.CodeOf(err); key == "" || code != wire.Unavailable && code != wire.Overloaded {
		return result, err
	}
	// This try was not applied, but the refusal would also speak for any earlier one with its key.
	in, _ := s.Catalog.Lookup(name.Tenant, name.Instance)
	if in == nil {
		return result, err
	}
	switch earlier := s.Replicas.Trace(context.WithoutCancel(ctx), in, w.ticket()); {
	case earlier.First != nil && earlier.First.Refusal != nil:
		return result, earlier.First.Refusal
	case earlier.First != nil && w.options.Changes:
		return result, router.OutcomeUnknown("an earlier try with this key was applied, and its changes cannot be fetched now")
	case earlier.First != nil:
		return wire.Event{Result: earlier.First.Result}, nil
	case earlier.Pending:
		return result, router.OutcomeUnknown("an earlier try with this key may still be in the instance's log")
	}
	return result, err
}

func (s *Service) tryWrite(unlimited context.Context, name catalog.Name, key string, w write) (wire.Event, error) {
	ctx, cancel := wait.Limited(unlimited)
	defer cancel()
	// A node that has just started may not know of the tenant's rate until it resolves the name.
	in, err := s.resolve(ctx, name, false)
	if err != nil {
		return wire.Event{}, err
	}
	if err := w.allow(ctx); err != nil {
		return wire.Event{}, err
	}
	// A retry that wants its changes goes on to the leader, which has them and applies nothing.
	if first, err := s.Rate.Admit(ctx, in, w.updates, key, w.ticket); err != nil {
		return wire.Event{}, err
	} else if first != nil && !w.options.Changes {
		return wire.Event{Result: *first}, nil
	}
	key = idempotency.OrRandom(key)
	for round, uncertain := 0, false; ; round++ {
		var resp router.Applied
		if round > 0 {
			in, err = s.resolve(ctx, name, false)
		}
		if err == nil {
			reserved := quota.Usable(s.Catalog.Tenant(name.Tenant), in.Reservation)
			resp, err = s.Router.Update(ctx, in, w.entry(key, inject.Now(), reserved), w.options)
		}
		uncertain = uncertain || resp.Uncertain
		// A round after the first has grown the reservation, which a quote or a refusal leaves unused.
		quoted := w.options.DryRun && err == nil && resp.Needs == nil
		refused := in != nil && err != nil && !wire.Passing(wire.CodeOf(err))
		if round > 0 && (quoted || refused) {
			s.Quota.TrimIfWasteful(ctx, in.ID)
		}
		if err == nil && resp.Needs == nil {
			return resp.Event, nil
		}
		if err == nil && round == 0 {
			// The first round may have spent all the time waiting for a load.
			ctx, cancel = wait.Limited(unlimited)
			defer cancel()
		}
		if err == nil {
			err = s.allowSize(ctx, in.Reservation.Shape, *resp.Needs)
		}
		if err == nil {
			wait.Jitter(ctx, round)
			err = s.Quota.Grow(ctx, in, *resp.Needs)
		}
		if code := wire.CodeOf(err); uncertain && (code == wire.Unavailable || code == wire.Overloaded) {
			return wire.Event{}, router.OutcomeUnknown(err)
		}
		if err != nil && !errors.Is(err, router.ErrGone) {
			return wire.Event{}, err
		}
	}
}

// allow refuses a feature until the cluster uses its format. An empty feature is none.
func (s *Service) allow(ctx context.Context, format int, feature string) error {
	if feature == "" {
		return nil
	}
	return s.Require(ctx, format, feature)
}

// allowSize refuses a size that a node of an earlier release could not hold, until the
// cluster has none.
func (s *Service) allowSize(ctx context.Context, reserved, next engine.Shape) error {
	if err := s.allow(ctx, release.Format2, s.sizeFeature(reserved, next)); err != nil {
		return err
	}
	least := catalog.Exactly(next)
	before, limit := quota.UnderFormat(least, release.Format2).Memory, s.CreateLimits(0).Memory
	if limit > 0 && least.Memory <= limit && before > limit {
		return s.Require(ctx, release.Format3, "an instance with so many points in over four dimensions")
	}
	return nil
}

// firstReleasePoints is the first release's default limit on the points of a side.
const firstReleasePoints = 100_000

// sizeFeature names a size that the first release must not be given, or is empty. That release
// needs far more memory for it than is reserved now. An operator's own limit stands, and so does
// an instance that is already past the size, with the room that is reserved for it to grow.
func (s *Service) sizeFeature(reserved, next engine.Shape) string {
	if s.Limits.Points != engine.DefaultLimits().Points || max(next.Sources, next.Targets) <= firstReleasePoints ||
		max(reserved.Sources, reserved.Targets) > quota.WithSpare(firstReleasePoints) {
		return ""
	}
	return "a side of over 100,000 points"
}

// needs is codec.BatchNeeds for a batch with its options.
func needs(batch engine.Batch, options wire.UpdateOptions) (format int, feature string) {
	format, feature = codec.BatchNeeds(batch)
	switch {
	case format > release.Format2:
	case options.DryRun:
		return release.Format2, "dry_run"
	case options.Changes:
		return release.Format2, "changes"
	}
	return format, feature
}
