// Package lemon runs the minimum-cost flow solvers of the LEMON graph library, as a
// yardstick for sparse costs.
package lemon

import (
	"bytes"
	"context"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/harness/pot"
)

//go:embed program/solve.cc
var source string

// The solvers, by their names in LEMON.
const (
	CostScaling    pot.Method = "CostScaling"
	NetworkSimplex pot.Method = "NetworkSimplex"
)

// Solve compiles a small program, and has it solve an assignment problem whose pairs
// have whole costs. Each ID must be its point's row number.
func Solve(ctx context.Context, p engine.Problem, method pot.Method) (pot.Solution, error) {
	dir, err := os.MkdirTemp("", "otnode-lemon")
	if err != nil {
		return pot.Solution{}, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	program := filepath.Join(dir, "solve")
	compile := exec.CommandContext(ctx, "g++", "-std=c++14", "-O2", "-DNDEBUG", "-o", program, "-x", "c++", "-", "-llemon")
	compile.Stdin = strings.NewReader(source)
	if output, err := compile.CombinedOutput(); err != nil {
		firstLine, _, _ := strings.Cut(string(output), "\n")
		return pot.Solution{}, fmt.Errorf("cannot compile with LEMON (%w %s); install Debian's g++ and liblemon-dev, or use --no-baseline", err, firstLine)
	}

	input := fmt.Appendln(nil, len(p.Sources))
	for _, pair := range p.Pairs {
		input = fmt.Appendln(input, pair.Source, pair.Target, int64(pair.Cost))
	}
	run := exec.CommandContext(ctx, program, string(method))
	run.Stdin = bytes.NewReader(input)
	output, err := run.CombinedOutput()
	if err != nil {
		return pot.Solution{}, fmt.Errorf("LEMON failed: %w %s", err, bytes.TrimSpace(output))
	}
	solution := pot.Solution{Method: method}
	_, err = fmt.Sscan(string(output), &solution.Cost, &solution.Seconds)
	return solution, err
}
