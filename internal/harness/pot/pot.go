// Package pot runs Python Optimal Transport and SciPy, as the independent solvers
// that otnode is timed and checked against.
package pot

import (
	"bufio"
	"bytes"
	"context"
	_ "embed"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"github.com/otnode/otnode/engine"
)

// DebianPython is the interpreter that sees Debian's python3-pot.
const DebianPython = "/usr/bin/python3"

// Tolerance is the relative difference allowed between otnode's cost and POT's.
const Tolerance = 1e-9

//go:embed solve.py
var script string

// Method is an exact solver, by its name in Python.
type Method string

// The methods.
const (
	// EMD2 is POT's network simplex, which takes any problem with positions.
	EMD2 Method = "emd2"
	// Assignment is SciPy's solver, for partial and maximal problems in which every
	// weight is 1.
	Assignment Method = "linear_sum_assignment"
	// Matching is SciPy's solver for sparse assignment problems. Each ID must be its
	// point's row number.
	Matching Method = "min_weight_full_bipartite_matching"
	// Sorting is POT's solver for normalized problems in one dimension.
	Sorting Method = "emd2_1d"
)

// Best returns the method that a Python user would choose for a problem.
func Best(p engine.Problem) Method {
	weighted := func(point engine.Point) bool { return weightOf(point) != 1 }
	switch shape := p.Shape(); {
	case shape.Dimensions == 1 && shape.Mass == engine.Normalize && shape.Metric != engine.Cosine:
		return Sorting
	case (shape.Mass == engine.Partial || shape.Mass == engine.Maximal) && !slices.ContainsFunc(p.Sources, weighted) && !slices.ContainsFunc(p.Targets, weighted):
		return Assignment
	}
	return EMD2
}

func weightOf(point engine.Point) float64 {
	if point.Weight == nil {
		return 1
	}
	return *point.Weight
}

// Solution is a cold solve of one problem.
type Solution struct {
	Version string  `json:"version"`
	Method  Method  `json:"method"`
	Cost    float64 `json:"cost"`
	// Build is the time for the cost matrix, which the solvers' times leave out.
	Build float64 `json:"build_seconds"`
	// Seconds is the time of Method, whichever that is.
	Seconds float64 `json:"emd2_seconds"`
	// The Sinkhorn fields are zero unless it was asked for.
	Sinkhorn     float64 `json:"sinkhorn2_seconds"`
	SinkhornCost float64 `json:"sinkhorn2_cost"`
}

// Check fails unless cost is within Tolerance of the solution's.
func (s Solution) Check(cost float64) error {
	if math.Abs(cost-s.Cost) <= Tolerance*math.Abs(s.Cost) {
		return nil
	}
	return fmt.Errorf("costs differ: otnode has %v and %s %v", cost, s.Method, s.Cost)
}

// Fits reports whether the method can solve a problem in this machine's memory.
func (m Method) Fits(p engine.Problem) bool {
	// The costs, the plan and the simplex's arcs, as measured with POT 0.8.
	const bytesPerPair = 42
	total, err := memlimit.FromSystem()
	if limit, cgroupErr := memlimit.FromCgroup(); cgroupErr == nil {
		total = min(total, limit)
	}
	return m == Sorting || err != nil || bytesPerPair*float64(len(p.Sources))*float64(len(p.Targets)) < 0.9*float64(total)
}

// Solver is a running Python process. It is not safe for concurrent use.
type Solver struct {
	version string
	cmd     *exec.Cmd
	in      *bufio.Writer
	out     *json.Decoder
	stderr  bytes.Buffer // read only after Close
	closing sync.Once
}

// Start runs the given interpreter until Close, or until the context ends.
func Start(ctx context.Context, python string) (*Solver, error) {
	// -I keeps the working directory and PYTHONPATH from supplying another "ot".
	p := &Solver{cmd: exec.CommandContext(ctx, python, "-I", "-c", script)}
	// These pin OpenBLAS to an older kernel, which would slow the baseline.
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "OPENBLAS_CORETYPE=") || strings.HasPrefix(entry, "OPENBLAS_L2_SIZE=")
	})
	p.cmd.Stderr = &p.stderr
	p.cmd.WaitDelay = time.Second
	in, err := p.cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := p.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p.in, p.out = bufio.NewWriter(in), json.NewDecoder(out)

	var hello Solution
	if err = p.cmd.Start(); err == nil {
		err = p.receive(&hello)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot run POT (%w); install Debian's python3-pot, or name another Python with --python", python, err)
	}
	p.version = hello.Version
	return p, nil
}

// Solve solves from cold a problem that has positions or pairs, and mass on both sides.
// With EMD2, it runs Sinkhorn too if asked.
func (p *Solver) Solve(problem engine.Problem, method Method, sinkhorn bool) (Solution, error) {
	answer := Solution{Version: p.version, Method: method}
	err := p.send(problem, method, sinkhorn)
	if err != nil {
		err = p.failure(err)
	} else {
		err = p.receive(&answer)
	}
	if err != nil {
		return Solution{}, fmt.Errorf("POT failed: %w", err)
	}
	return answer, nil
}

func (p *Solver) send(problem engine.Problem, method Method, sinkhorn bool) error {
	err := json.NewEncoder(p.in).Encode(map[string]any{
		"sources":    len(problem.Sources),
		"targets":    len(problem.Targets),
		"dimensions": len(problem.Sources[0].Position),
		"metric":     problem.Shape().Metric,
		"mass":       problem.Shape().Mass,
		"max_cost":   problem.MaxCost,
		"pairs":      len(problem.Pairs),
		"method":     method,
		"sinkhorn":   sinkhorn,
	})
	if err != nil {
		return err
	}
	for _, points := range [][]engine.Point{problem.Sources, problem.Targets} {
		if err := writeSide(p.in, points); err != nil {
			return err
		}
	}
	for _, pair := range problem.Pairs {
		source, errSource := strconv.Atoi(pair.Source)
		target, errTarget := strconv.Atoi(pair.Target)
		if err := errors.Join(errSource, errTarget, binary.Write(p.in, binary.LittleEndian, []float64{float64(source), float64(target), float64(pair.Cost)})); err != nil {
			return err
		}
	}
	return p.in.Flush()
}

func writeSide(w io.Writer, points []engine.Point) error {
	for _, point := range points {
		if err := binary.Write(w, binary.LittleEndian, weightOf(point)); err != nil {
			return err
		}
	}
	for _, point := range points {
		if err := binary.Write(w, binary.LittleEndian, []float64(point.Position)); err != nil {
			return err
		}
	}
	return nil
}

func (p *Solver) receive(answer *Solution) error {
	if err := p.out.Decode(answer); err != nil {
		return p.failure(err)
	}
	return nil
}

// failure ends the process and explains err, by the last line of the
// traceback if there is one.
func (p *Solver) failure(err error) error {
	p.Close()
	if text := strings.TrimSpace(p.stderr.String()); text != "" {
		return errors.New(text[strings.LastIndexByte(text, '\n')+1:])
	}
	return fmt.Errorf("%w, %s", err, p.cmd.ProcessState)
}

// Close ends the process. It may be called more than once, and during a Solve.
func (p *Solver) Close() {
	p.closing.Do(func() {
		_ = p.cmd.Process.Kill()
		_ = p.cmd.Wait()
	})
}
