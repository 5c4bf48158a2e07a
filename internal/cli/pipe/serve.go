package pipe

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/pace"
)

var free pace.Free

// Garbage is collected after the answer to a problem of collectBytes, so that the next solve
// finds pages that are already mapped. After one of releaseBytes the memory goes back to
// the system, since the child may then stand idle for long.
const (
	collectBytes = 1 << 20
	releaseBytes = 256 << 20
)

// request has the fields of every operation.
type request struct {
	// Op is "solve" or "drift", which leave nothing behind; "create"; or one for the instance
	// that was created: "update", "cost", "plan", "potentials", "test" or "explain".
	Op string `json:"op"`

	// Problem lacks its points and costs.
	Problem engine.Problem `json:"problem"`
	Sources side           `json:"sources"`
	Targets side           `json:"targets"`
	// Plan and Potentials ask "solve" for those arrays.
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
}

// session is the state of one parent's child.
type session struct {
	limits   engine.Limits
	instance *engine.Instance
	// expired has the changes that expiry has made since the last update, which reports them.
	expired []engine.Change
	// garbage is roughly the bytes that the last request has left behind.
	garbage int64
}

// Serve answers requests until in ends. Memory, unless zero, bounds a problem's bytes.
func Serve(ctx context.Context, in io.Reader, out io.Writer, memory int64) error {
	s := &session{limits: engine.Limits{Memory: memory}}
	requests, answers := bufio.NewReader(in), bufio.NewWriter(out)
	for {
		var value any
		document, numbers, err := readMessage(requests, memory)
		if err == nil {
			value, numbers, err = s.handle(ctx, document, numbers)
		} else if errors.Is(err, io.EOF) {
			return nil
		} else if wire.CodeOf(err) != engine.LimitExceeded {
			return err
		}
		if err != nil {
			value, numbers = nil, nil
		}
		if err := writeMessage(answers, answer{value, wire.Refusal(err)}, numbers); err != nil {
			return err
		}
		if s.garbage > releaseBytes {
			debug.FreeOSMemory()
		} else if s.garbage > collectBytes {
			runtime.GC()
		}
		s.garbage = 0
	}
}

func (s *session) handle(ctx context.Context, document []byte, numbers arrays) (any, arrays, error) {
	var r request
	if err := wire.Parse(document, &r, 0, free); err != nil {
		return nil, nil, err
	}
	if r.Op == "drift" {
		value, err := s.compare(ctx, &r, numbers)
		return value, nil, err
	}
	if !slices.Contains([]string{"solve", "create"}, r.Op) {
		value, err := s.useInstance(ctx, &r, numbers)
		return value, nil, err
	}
	problem, err := r.problem(numbers)
	if err != nil {
		return nil, nil, err
	}
	if err := s.limits.CheckProblem(problem); err != nil {
		return nil, nil, err
	}
	s.garbage = problem.Shape().Memory()
	if retain := problem.Retain; r.Op != "create" && retain != nil && (retain.Sources.Seconds != nil || retain.Targets.Seconds != nil) {
		return nil, nil, wire.Errorf(engine.InvalidRequest, "retain by seconds needs a clock, which one solve lacks; use an Instance")
	}
	in, err := engine.NewContext(ctx, problem)
	if err != nil {
		return nil, nil, err
	}
	if r.Op == "solve" {
		return in.Result(), r.solution(in), nil
	}
	in.StartClock(time.Now())
	s.instance, s.expired = in, nil
	return in.Result(), nil, nil
}

func (s *session) useInstance(ctx context.Context, r *request, numbers arrays) (any, error) {
	in, now := s.instance, time.Now()
	if in == nil {
		return nil, wire.Errorf(wire.NotFound, "no instance has been created")
	}
	if _, changes, expired := in.Expire(engine.Options{Now: now, Changes: true}); expired {
		s.expired = merge(s.expired, changes)
	}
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
		return in.Potentials(), nil
	case "test":
		return s.test(ctx, r)
	case "explain":
		return s.explain(r)
	}
	return nil, wire.Errorf(engine.InvalidRequest, "there is no operation %q", r.Op)
}

func (s *session) update(r *request, numbers arrays, now time.Time) (any, error) {
	batch, err := r.batch(numbers)
	if err != nil {
		return nil, err
	}
	before := s.instance.Shape()
	admit := func(after engine.Shape) error { return s.limits.CheckGrowth(before, after) }
	result, changes, err := s.instance.ApplyWith(batch, engine.Options{Now: now, Changes: r.Changes, DryRun: r.DryRun, Admit: admit})
	if err != nil {
		return nil, err
	}
	if r.Changes {
		changes = merge(s.expired, changes)
	}
	if !r.DryRun {
		s.expired = nil
	}
	return struct {
		engine.Result
		Changes []engine.Change `json:"changes,omitempty"`
	}{result, changes}, nil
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
