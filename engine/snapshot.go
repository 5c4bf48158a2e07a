package engine

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"slices"

	"github.com/otnode/otnode/engine/internal/codec"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/simplex"
)

// A snapshot is the magic, the format, the problem, the basis and a checksum.
// The problem comes first and stands alone, so that a release whose solver
// differs can still read it, and solve it again.
const (
	snapshotMagic  = "otengine"
	snapshotFormat = 1
	// maxPlaces is the decimal places of the smallest float.
	maxPlaces = 1074
)

// WriteSnapshot writes all that Restore needs. That is the points and the
// basis; only under Matrix does it include the costs.
func (in *Instance) WriteSnapshot(w io.Writer) error {
	out := codec.NewWriter(w)
	out.String(snapshotMagic)
	out.Uint(snapshotFormat)
	in.writeProblem(out)
	in.writeBasis(out)
	return out.Close()
}

// Digest hashes the instance. Two with equal digests give the same results
// for any later updates.
func (in *Instance) Digest() Digest {
	hash := func(write func(*codec.Writer)) string {
		h := sha256.New()
		out := codec.NewWriter(h)
		write(out)
		_ = out.Close() // writing to a hash cannot fail
		return hex.EncodeToString(h.Sum(nil)[:16])
	}
	return Digest{Problem: hash(in.writeProblem), Basis: hash(in.writeBasis)}
}

// Restore reads r to its end, and returns the instance that wrote it there. It
// takes no pivots, and the instance goes on exactly as the original would.
func Restore(r io.Reader) (*Instance, error) { return RestoreContext(context.Background(), r) }

// RestoreContext is Restore, but gives up computing costs with the context's error
// when that ends.
func RestoreContext(ctx context.Context, r io.Reader) (*Instance, error) {
	var data bytes.Buffer
	if _, err := io.Copy(&data, r); err != nil {
		return nil, fmt.Errorf("read the snapshot: %w", err)
	}
	src := codec.NewReader(data.Bytes())
	if src.String() != snapshotMagic {
		return nil, fmt.Errorf("damaged snapshot: %w", cmp.Or(src.Err(), errors.New("it is not an engine's")))
	}
	if format := src.Uint(); src.Err() == nil && format != snapshotFormat {
		return nil, fmt.Errorf("the snapshot has format %d and this release reads format %d; upgrade otnode", format, snapshotFormat)
	}
	in := new(Instance)
	return in.load(ctx, func() error {
		err := in.readProblem(src)
		if err == nil {
			err = in.readBasis(src)
		}
		if err != nil {
			return fmt.Errorf("damaged snapshot: %s", cmp.Or(src.Err(), err).Error())
		}
		return nil
	})
}

func (in *Instance) writeProblem(out *codec.Writer) {
	out.String(string(in.metric))
	out.String(string(in.mode))
	out.Uint(uint64(in.seed))
	out.Uint(in.version)
	out.Uint(uint64(in.dims))
	for _, set := range in.points {
		out.Uint(uint64(len(set.slots) - 1))
		out.Uint(set.arrivals)
		for _, p := range set.slots[1:] {
			if out.String(p.id); p.id != "" {
				out.Uint(p.arrival)
				out.String(string(p.weight.units.Bytes()))
				out.Uint(uint64(p.weight.places))
				out.Floats(p.position...)
			}
		}
	}
	for slot := 1; in.metric == Matrix && slot < in.costs.Slots(graph.Sources); slot++ {
		out.Floats(in.costs.Line(graph.At(graph.Sources, slot), nil)[1:]...)
	}
}

func (in *Instance) readProblem(src *codec.Reader) error {
	in.metric, in.mode = Metric(src.String()), MassMode(src.String())
	in.seed, in.version, in.dims = int64(src.Uint()), src.Uint(), src.Below(maxDimensions+1)
	shape := Shape{Metric: in.metric, Mass: in.mode, Dimensions: in.dims}
	if err := shape.check(); err != nil {
		return err
	}
	for side := range in.points {
		slots := src.Count(1)
		in.points[side] = newPointSet(slots)
		in.points[side].arrivals = src.Uint()
		for range slots {
			p := vacant
			if p.id = src.String(); p.id != "" {
				p.arrival = src.Uint()
				p.weight = decimal{new(big.Int).SetBytes([]byte(src.String())), src.Below(maxPlaces + 1)}
				p.position = src.Floats(in.dims)
				if err := cmp.Or(shape.checkPosition(p.position), shape.checkWeight("weight", p.weight.float())); err != nil {
					return err
				}
			}
			in.points[side].add(p)
		}
	}
	rows, columns := len(in.points[graph.Sources].slots)-1, len(in.points[graph.Targets].slots)-1
	if in.metric == Matrix && rows*columns > src.Left()/8 {
		return errors.New("its costs are cut short")
	}
	in.buildCosts(nil)
	for i := 1; in.metric == Matrix && i <= rows; i++ {
		for j, cost := range src.Floats(columns) {
			if err := shape.checkCost(Cost(cost)); err != nil {
				return err
			}
			in.costs.Set(graph.Pair{Source: graph.At(graph.Sources, i), Target: graph.At(graph.Targets, j+1)}, cost)
		}
	}
	in.measure = in.newMeasure()
	return src.Err()
}

func (in *Instance) writeBasis(out *codec.Writer) {
	out.String(string(in.status))
	out.Floats(in.cost)
	out.Uint(uint64(in.pivots))
	out.Int(in.exponent)
	walk := in.solver.Basis().Walk()
	out.Uint(uint64(len(walk)))
	for _, v := range walk {
		out.Uint(uint64(v))
	}
	var refined answer
	if in.refined != nil {
		refined = *in.refined
	}
	out.Uint(uint64(len(refined.potentials)))
	out.Floats(refined.potentials...)
	out.Uint(uint64(len(refined.flows)))
	for _, f := range refined.flows {
		out.Uint(uint64(f.Source.Slot()))
		out.Uint(uint64(f.Target.Slot()))
		out.Floats(f.mass)
	}
}

func (in *Instance) readBasis(src *codec.Reader) (err error) {
	in.status, in.cost = Status(src.String()), src.Float()
	in.pivots, in.exponent = src.Below(math.MaxInt), src.Int()
	span := graph.Span(in.costs)
	walk := make([]graph.Vertex, src.Count(1))
	for i := range walk {
		walk[i] = graph.Vertex(src.Below(span))
	}
	refined := answer{potentials: src.Floats(src.Count(8))}
	for range src.Count(10) {
		source := graph.At(graph.Sources, src.Below(in.costs.Slots(graph.Sources)))
		target := graph.At(graph.Targets, src.Below(in.costs.Slots(graph.Targets)))
		refined.flows = append(refined.flows, flow{graph.Pair{Source: source, Target: target}, src.Float()})
	}
	if len(refined.potentials) == span {
		in.refined = &refined
	}
	lowest, _ := in.extremes()
	switch {
	case src.Err() != nil || src.Left() > 0:
		return errors.New("it goes on past its end")
	case !slices.Contains([]Status{Optimal, Empty, Infeasible}, in.status) || (in.status == Empty) != (in.measure.shipped.Sign() == 0):
		return errors.New("its status does not fit its weights")
	case in.exponent != clampExponent(in.exponent) || in.belowScale([]edit{{cost: lowest}}):
		return errors.New("its scale does not fit its costs")
	case !slices.Equal(slices.Compact(slices.Sorted(slices.Values(walk))), slices.Sorted(slices.Values(in.vertices()))):
		return errors.New("its basis does not span its points")
	}
	in.solver, err = simplex.Resume(in.solverProblem(in.costs, in.exponent), walk)
	return err
}
