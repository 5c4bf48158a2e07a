package pipe

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/pace"
)

var free pace.Free

// After a request that took releaseBytes the memory goes back to the system, since the
// child may then stand idle for long.
const releaseBytes = 256 << 20

// request has the fields of every operation.
type request struct {
	// Op is "solve" or "drift", which leave nothing behind; "fits"; "create"; or one for the instance
	// that was created: "update", "rows", "set", "cost", "plan", "potentials", "test" or "explain".
	Op string `json:"op"`

	// Bytes asks "fits" whether a request of that length is worth writing.
	Bytes int64 `json:"bytes"`

	// Problem lacks its points and costs.
	Problem engine.Problem `json:"problem"`
	Sources side           `json:"sources"`
	Targets side           `json:"targets"`
	// Plan and Potentials ask "solve" and "set" for those arrays.
	Plan       bool `json:"plan"`
	Potentials bool `json:"potentials"`

	// Batch lacks its positions.
	Batch   json.RawMessage `json:"batch"`
	Changes bool            `json:"changes"`
	DryRun  bool            `json:"dry_run"`

	// Side and ID ask "plan" for the flows of one point.
	Side engine.Side `json:"side"`
	ID   string      `json:"id"`

	// These are for "drift", "test" and "explain".
	Test        wire.TestSettings `json:"test"`
	Top         int               `json:"top"`
	Standardize bool              `json:"standardize"`
	Report      bool              `json:"report"`
	Method      drift.Method      `json:"method"`
	Sample      *int              `json:"sample"`
	Reference   table             `json:"reference"`
	Current     table             `json:"current"`
}

type answer struct {
	Value any           `json:"value,omitempty"`
	Error *engine.Error `json:"error,omitempty"`
	// Keeps says that the two files of requests have changed places.
	Keeps bool `json:"keeps,omitempty"`
}

// session is the state of one parent's child.
type session struct {
	limits   engine.Limits
	reporter *reporter
	instance *engine.Instance
	// expired has what expiry has done since the last update, which reports it.
	expired wire.Event
	// rows is nil until it is asked for, and again whenever an update or expiry changes the points.
	rows *rows
	// garbage is roughly the bytes that the last request has left behind.
	garbage int64
	// keepsRequest is set if the arrays of the last request will be read again.
	keepsRequest bool
}

// Serve answers requests until in ends. Shared has the files that hold them. Memory, unless
// zero, bounds a problem's bytes.
func Serve(ctx context.Context, in io.Reader, shared [2]*os.File, out io.Writer, memory int64) error {
	answers := bufio.NewWriterSize(out, 1<<16)
	s := &session{limits: engine.Limits{Memory: memory}, reporter: &reporter{out: answers}}
	ctx = pace.With(ctx, s.reporter)
	requests, kept := &sharedFile{file: shared[0]}, &sharedFile{file: shared[1]}
	defer requests.unmap()
	defer kept.unmap()
	for {
		var length int64
		if err := binary.Read(in, binary.LittleEndian, &length); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		message, err := requests.view(length)
		if err != nil {
			return err
		}
		document, numbers, err := parseMessage(message)
		if err != nil {
			return err
		}
		value, numbers, err := s.handle(ctx, document, numbers)
		s.reporter.finish()
		if err != nil {
			value, numbers = nil, nil
		}
		refusal := wire.Refusal(wire.NameBudget(err, BudgetVariable))
		if err := writeMessage(answers, answer{value, refusal, s.keepsRequest}, numbers); err != nil {
			return err
		}
		if s.keepsRequest {
			requests, kept = kept, requests
		}
		if s.garbage > releaseBytes {
			debug.FreeOSMemory()
		}
		s.garbage = 0
		s.keepsRequest = false
	}
}

// BudgetVariable names the environment variable that sets the memory budget.
const BudgetVariable = "OTNODE_MAX_MEMORY"

func (s *session) handle(ctx context.Context, document []byte, numbers bulk) (any, bulk, error) {
	var r request
	if err := wire.Parse(document, &r, 0, free); err != nil {
		return nil, nil, err
	}
	switch r.Op {
	case "fits":
		return nil, nil, s.fits(r.Bytes)
	case "solve":
		return s.solve(ctx, &r, numbers)
	case "drift":
		value, err := s.compare(ctx, &r, numbers)
		return value, nil, err
	case "create":
		return nil, nil, s.create(ctx, &r, numbers)
	}
	now := time.Now()
	if s.instance == nil {
		return nil, nil, wire.Errorf(wire.NotFound, "no instance has been created")
	}
	s.expire(now)
	if r.Op == "set" {
		return s.set(ctx, &r, numbers, now)
	}
	if err := s.catchUp(now); err != nil {
		return nil, nil, err
	}
	if r.Op == "rows" {
		value, numbers := s.readRows()
		return value, numbers, nil
	}
	value, err := s.useInstance(ctx, &r, numbers, now)
	return value, nil, err
}

func (s *session) fits(bytes int64) error {
	if budget := s.limits.Memory; budget > 0 && bytes > budget {
		return wire.Errorf(engine.LimitExceeded, "the input takes %d MiB and the budget is %d MiB; use fewer points, or raise the budget", bytes>>20, budget>>20)
	}
	return nil
}

// admit returns a request's one problem, if it is within the limits.
func (s *session) admit(r *request, numbers bulk) (engine.Problem, error) {
	problem, err := r.problem(numbers)
	if err == nil {
		err = s.limits.CheckProblem(problem)
	}
	shape := problem.Shape()
	s.garbage = shape.Memory()
	s.reporter.expect(shape)
	return problem, err
}

func (s *session) create(ctx context.Context, r *request, numbers bulk) error {
	problem, err := s.admit(r, numbers)
	if err != nil {
		return err
	}
	in, err := engine.NewContext(ctx, problem)
	if err != nil {
		return err
	}
	in.StartClock(time.Now())
	*s = session{limits: s.limits, reporter: s.reporter, instance: in, garbage: s.garbage}
	return nil
}

func (s *session) expire(now time.Time) {
	if result, changes, expired := s.instance.Expire(engine.Options{Now: now, Changes: true}); expired {
		s.expired.Changes = merge(s.expired.Changes, changes)
		s.expired.Expired = joinExpired(s.expired.Expired, result.Expired)
		s.rows = nil
	}
}

func (s *session) useInstance(ctx context.Context, r *request, numbers bulk, now time.Time) (any, error) {
	in := s.instance
	switch r.Op {
	case "update":
		return s.update(r, numbers, now)
	case "cost":
		return in.Result(), nil
	case "plan":
		if r.Side != "" {
			return in.PlanOf(r.Side, r.ID)
		}
		return in.Plan(), nil
	case "potentials":
		return wire.PotentialsOf(in), nil
	case "test":
		return s.test(ctx, r)
	case "explain":
		return s.explain(r)
	}
	return nil, wire.Errorf(engine.InvalidRequest, "there is no operation %q", r.Op)
}

func (s *session) update(r *request, numbers bulk, now time.Time) (any, error) {
	batch, err := r.batch(numbers)
	if err != nil {
		return nil, err
	}
	result, changes, err := s.apply(batch, engine.Options{Now: now, Changes: r.Changes, DryRun: r.DryRun})
	if err != nil {
		return nil, err
	}
	if r.Changes {
		changes = merge(s.expired.Changes, changes)
		result.Expired = joinExpired(s.expired.Expired, result.Expired)
	}
	if !r.DryRun {
		s.expired, s.rows = wire.Event{}, nil
	}
	return struct {
		engine.Result
		Changes []engine.Change `json:"changes,omitempty"`
	}{result, changes}, nil
}

// apply applies a batch, unless it would grow the instance past the limits.
func (s *session) apply(batch engine.Batch, options engine.Options) (engine.Result, []engine.Change, error) {
	before := s.instance.Shape()
	options.Admit = func(after engine.Shape) error { return s.limits.CheckGrowth(before, after) }
	return s.instance.ApplyWith(batch, options)
}

// joinExpired returns what two runs of versions have ended. Either may be nil.
func joinExpired(earlier, later *engine.Expired) *engine.Expired {
	if earlier == nil || later == nil {
		return cmp.Or(earlier, later)
	}
	return &engine.Expired{
		Sources: slices.Concat(earlier.Sources, later.Sources),
		Targets: slices.Concat(earlier.Targets, later.Targets),
		Holds:   slices.Concat(earlier.Holds, later.Holds),
	}
}

// merge returns the changes of two runs of versions as one list, with each flow once.
func merge(earlier, later []engine.Change) []engine.Change {
	if len(earlier) == 0 {
		return later
	}
	replaced := map[[2]string]bool{}
	for _, c := range later {
		replaced[[2]string{c.Source, c.Target}] = true
	}
	kept := slices.DeleteFunc(slices.Clone(earlier), func(c engine.Change) bool { return replaced[[2]string{c.Source, c.Target}] })
	return append(kept, later...)
}
