package instances

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/placement"
	"github.com/otnode/otnode/cluster/internal/quota"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
)

func checkCopies(copies int) error {
	if copies != 1 && copies != 3 && copies != 5 {
		return wire.Errorf(engine.InvalidRequest, "replicas is %d; use 1, 3 or 5", copies)
	}
	return nil
}

func (s *Service) Create(ctx context.Context, name catalog.Name, problem engine.Problem, key string, replicas int) (engine.Result, error) {
	if err := cmp.Or(checkCopies(replicas), s.Limits.CheckProblem(problem)); err != nil {
		return engine.Result{}, err
	}
	if err := problem.Validate(); err != nil {
		return engine.Result{}, err
	}
	format, feature := codec.ProblemNeeds(problem)
	if err := s.allow(ctx, format, feature); err != nil {
		return engine.Result{}, err
	}
	if err := s.allowSize(ctx, engine.Shape{}, problem.Shape()); err != nil {
		return engine.Result{}, err
	}
	c := creation{name: name, shape: problem.Shape(), copies: replicas, entry: router.Entry{Start: fsm.CreateEntry(problem)}, key: key}
	if s.Catalog.Format() >= release.Format3 && c.shape.Dimensions > 0 {
		c.narrow = fsm.NarrowCreateEntry(problem)
	}
	return s.establish(ctx, c)
}

// creation is an instance that is to be made, from a problem or from a backup.
type creation struct {
	name   catalog.Name
	shape  engine.Shape
	copies int
	// entry is the first of its log.
	entry router.Entry
	// narrow, unless nil, is logged in place of entry, whose hash still identifies the request.
	narrow []byte
	key    string
	// restored is set if it comes from a backup, which must fit wherever it was accepted.
	restored bool
	// exempt lets it take its tenant over the quota.
	exempt bool
}

// establish reserves the name in the catalog, starts the group, commits the first
// entry to it, and only then activates the name. Before that, nobody can see the
// instance, so a create that fails at any step can simply be swept away.
func (s *Service) establish(ctx context.Context, c creation) (engine.Result, error) {
	if err := s.checkCatalogRoom(c.name); err != nil && !c.restored {
		return engine.Result{}, err
	}
	choices, err := quota.Choices(catalog.Exactly(c.shape), s.Limits.Memory, s.Catalog.Format())
	if err != nil {
		return engine.Result{}, err
	}
	ticket, err := c.name.TicketFrom(c.key, c.copies, c.entry.Size(), c.entry.Reader())
	if err != nil {
		return engine.Result{}, err
	}
	if c.narrow != nil {
		c.entry = router.Entry{Start: c.narrow}
	}
	reserve := catalog.Reserve{
		Ticket: ticket, Tenant: c.name.Tenant, Name: c.name.Instance, Owner: s.Self, Reservations: choices, Copies: c.copies, Exempt: c.exempt,
	}
	defer s.BeginCreating(reserve.Ticket.Key)()
	ctx, cancel := context.WithTimeout(ctx, wait.Create)
	defer cancel()

	// activating is set once this call may have made the instance visible.
	activating := false
	for giveUp := time.Now().Add(wait.Leader); ; {
		result, obstacle, err := s.tryCreate(ctx, reserve, c.entry, &activating)
		if obstacle != "" {
			if time.Now().Before(giveUp) && wait.Pause(ctx, 50*time.Millisecond) {
				continue
			}
			err = wire.Errorf(wire.Unavailable, "%s; try again", obstacle)
		}
		if err = router.NotApplied(err); activating && wire.Passing(wire.CodeOf(err)) {
			err = router.OutcomeUnknown(err)
		}
		return result, err
	}
}

// tryCreate ends with a result, an error, or an obstacle that should soon pass.
func (s *Service) tryCreate(ctx context.Context, reserve catalog.Reserve, entry router.Entry, activating *bool) (_ engine.Result, obstacle string, _ error) {
	var none engine.Result
	if !s.Catalog.Formed() {
		return none, "the cluster has not formed yet, or this node has not heard from it", nil
	}
	members := s.Catalog.Members()
	reserve.Candidates = placement.Rank(placement.Nodes(s.Catalog, s.Gossip.Liveness()), reserve.Name, reserve.Copies, reserve.Reservations[len(reserve.Reservations)-1])
	if reserve.Replicas = min(reserve.Copies, len(reserve.Candidates)); reserve.Replicas == 0 {
		return none, "every node is drained or lost", nil
	}
	reply, err := s.Quota.Reserve(ctx, reserve)
	in := reply.Instance
	switch {
	case err != nil:
		return none, "", err
	case reply.Refusal != nil && reply.Refusal.Code == engine.LimitExceeded && !slices.Equal(members, s.Catalog.Members()):
		// The catalog judged only these candidates, and counts a replaced one as having no memory.
		return none, "the cluster's members changed during the create", nil
	case reply.Refusal != nil:
		return none, "", reply.Refusal
	case reply.Result != nil:
		return *reply.Result, "", nil
	case in.Phase == catalog.Deleting:
		return none, "an instance of that name is still being deleted", nil
	case in.Ticket.Key != reserve.Ticket.Key:
		return none, "another request is creating an instance of that name", nil
	}

	s.Replicas.ReconcileAll(ctx, in)
	first, err := s.Router.ProposeEntry(ctx, in, entry)
	if errors.Is(err, router.ErrGone) {
		return none, "the create was interrupted", nil
	} else if err != nil {
		s.abort(ctx, in)
		return none, "", err
	}
	*activating = true
	reply, err = s.Router.Command(ctx, s.Catalog.Activation(in.ID, first.Result))
	if err == nil && reply.Result == nil {
		return none, "the create was interrupted", nil
	}
	return first.Result, "", err
}

// abort frees a failed create's name and storage at once, even if the caller has
// gone. Should it fail, the sweeper does the same.
func (s *Service) abort(ctx context.Context, in *catalog.Instance) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), wait.Probe)
	defer cancel()
	if _, err := s.Router.Command(ctx, catalog.Command{Abort: &catalog.Ref{ID: in.ID, Owner: s.Self}}); err == nil {
		s.Replicas.ReconcileAll(ctx, in)
	}
}

// Delete writes nothing to the instance's own log, so it works on an instance that is
// quarantined or deep in a solve.
func (s *Service) Delete(ctx context.Context, name catalog.Name, key string) error {
	ctx, cancel := context.WithTimeout(ctx, wait.Request)
	defer cancel()
	reply, err := s.Router.Command(ctx, catalog.Command{BeginDelete: &catalog.BeginDelete{
		Ticket: name.Ticket(key, 0, nil), Tenant: name.Tenant, Name: name.Instance,
	}})
	if err != nil {
		return err
	}
	if reply.Instance != nil {
		err = s.finishDelete(ctx, reply.Instance)
	}
	switch {
	case reply.Refusal != nil && err != nil:
		return router.NotApplied(err)
	case reply.Refusal != nil:
		return reply.Refusal
	case err != nil:
		return router.OutcomeUnknown("the delete is recorded, and ends when a majority of the replicas can be reached")
	}
	return nil
}

// finishDelete frees the name of an instance that is being deleted. It first waits until no
// majority of its replicas is left, since one could still serve a node that has not heard.
func (s *Service) finishDelete(ctx context.Context, in *catalog.Instance) error {
	for giveUp := time.Now().Add(wait.Leader); ; {
		removed := s.Replicas.ReconcileAll(ctx, in)
		left := func(id peer.ID) bool { return !slices.Contains(removed, id) && s.Catalog.IsMember(id) }
		if !slices.ContainsFunc(in.Configurations(), func(voters []peer.ID) bool { return catalog.HasMajority(voters, left) }) {
			_, err := s.Router.Command(ctx, catalog.Command{Forget: &catalog.Ref{ID: in.ID}})
			return err
		}
		if time.Now().After(giveUp) || !wait.Pause(ctx, 100*time.Millisecond) {
			return wire.Errorf(wire.Unavailable, "instance %q is being deleted, and a majority of its replicas cannot be reached", in.Name)
		}
	}
}

// Sweeper runs on the catalog's leader, and ends the creates and deletes that a node began
// and did not finish.
type Sweeper struct {
	Service *Service
	// suspects holds the instances that looked abandoned at the last step, and since when they have.
	suspects map[string]time.Time
}

// longestStall is how long the node that began a create may be silent. A large create on a busy
// machine stalls its node for seconds, and must not be swept away for that.
const longestStall = 30 * time.Second

// Step looks once for abandoned work. Calls must not overlap.
func (w *Sweeper) Step(ctx context.Context) {
	s, suspects := w.Service, map[string]time.Time{}
	defer func() { w.suspects = suspects }()
	if s.Replicas.LeadingCatalog() == nil {
		return
	}
	for _, in := range s.Catalog.Select(catalog.Selection{Unfinished: true}) {
		var grace time.Duration
		if in.Phase == catalog.Creating {
			creating, err := s.isCreating(ctx, in)
			if creating {
				continue
			}
			// Only a port that refuses shows that the node has stopped.
			if err != nil && !errors.Is(err, syscall.ECONNREFUSED) && s.Catalog.IsMember(in.Owner) {
				grace = longestStall
			}
		}
		since, suspected := w.suspects[in.ID]
		suspects[in.ID] = cmp.Or(since, time.Now())
		if !suspected || time.Since(since) < grace {
			continue
		}
		// Both are safe even if the first node is still at work: an aborted
		// create cannot be activated.
		ctx, cancel := context.WithTimeout(ctx, wait.Probe)
		if in.Phase == catalog.Creating {
			_, _ = s.Router.Command(ctx, catalog.Command{Abort: &catalog.Ref{ID: in.ID, Owner: in.Owner}})
		} else {
			_ = s.finishDelete(ctx, &in)
		}
		cancel()
	}
}

// isCreating asks the node that began a create whether it is still at work.
func (s *Service) isCreating(ctx context.Context, in catalog.Instance) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, wait.Probe)
	defer cancel()
	return s.askCreating(ctx, in.Owner, in.Ticket.Key)
}

func (s *Service) serveCreating(_ context.Context, key idempotency.Hash) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.creating[key] > 0, nil
}

// BeginCreating tells the sweeper that this node is at work on a create, until end is called.
func (s *Service) BeginCreating(key idempotency.Hash) (end func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.creating[key]++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.creating[key]--; s.creating[key] == 0 {
			delete(s.creating, key)
		}
	}
}
