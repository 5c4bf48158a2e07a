// Package proof checks a cluster's answers from outside: the certificate of an
// optimum, and the agreement of replicas.
package proof

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/display"
	"github.com/otnode/otnode/internal/wire"
)

// attempts bounds the tries at reading between two updates.
const attempts = 20

const notProved engine.Code = "not_proved"

// Proof is the problem, plan and potentials of one version.
type Proof struct {
	Problem    engine.Problem
	Plan       engine.Plan
	Potentials engine.Potentials
}

// Fetch reads the three parts side by side, and again if an update came between
// them.
func Fetch(ctx context.Context, c *client.Client, name string) (Proof, error) {
	for range attempts {
		var p Proof
		var version uint64
		g, ctx := errgroup.WithContext(ctx)
		g.Go(func() (err error) { p.Problem, version, err = c.Problem(ctx, name); return err })
		g.Go(func() (err error) { p.Plan, err = c.Plan(ctx, name); return err })
		g.Go(func() (err error) { p.Potentials, err = c.Potentials(ctx, name); return err })
		if err := g.Wait(); err != nil {
			return Proof{}, err
		}
		if p.Plan.Version == version && p.Potentials.Version == version {
			return p, nil
		}
	}
	return Proof{}, wire.Errorf(engine.VersionConflict, "%q changed during each of %d reads; pause its updates and verify again", name, attempts)
}

// Verdict says what a proof has shown.
type Verdict struct {
	Version  uint64 `json:"version"`
	Verified bool   `json:"verified"`
	// Cost is nil if a side has no mass.
	Cost  *float64 `json:"cost"`
	Flows int      `json:"flows"`
}

func (v Verdict) String() string {
	if v.Cost == nil {
		return fmt.Sprintf("version %d is rightly empty: a side has no mass", v.Version)
	}
	return fmt.Sprintf("version %d is proved optimal: cost %s, flows %d", v.Version, display.Number(*v.Cost), v.Flows)
}

// Verify checks the proof on this machine. An infeasible version has no proof,
// and fails.
func (p Proof) Verify() (Verdict, error) {
	if err := engine.Verify(p.Problem, p.Plan, p.Potentials); err != nil {
		return Verdict{}, wire.Errorf(notProved, "version %d is not proved: %v", p.Plan.Version, err)
	}
	return Verdict{Version: p.Plan.Version, Verified: true, Cost: p.Plan.Cost, Flows: len(p.Plan.Flows)}, nil
}
