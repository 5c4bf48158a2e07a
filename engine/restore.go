package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/codec"
	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/hold"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/internal/sched/pace"
)

// ErrNewerFormat is in the error for a sound snapshot that a later release wrote.
var ErrNewerFormat = errors.New("upgrade otnode")

// Restore reads r to its end, and returns the instance that wrote it there. It
// takes no pivots, and the instance goes on exactly as the original would. If
// the snapshot's basis is of no use to this release, the problem is solved again,
// at the same version.
func Restore(r io.Reader) (*Instance, error) { return RestoreContext(context.Background(), r) }

// RestoreContext is Restore, but gives up computing costs with the context's error
// when that ends.
func RestoreContext(ctx context.Context, source io.Reader) (*Instance, error) {
	in := &Instance{holds: hold.NewBook()}
	return in.load(ctx, func(pacer pace.Pacer) error {
		r := &restoring{in: in, src: codec.NewReader(source), pacer: pacer}
		fault := r.read()
		switch err := r.src.Close(); {
		case errors.Is(err, codec.ErrTooLong) && errors.Is(fault, ErrNewerFormat):
			return fault
		case errors.Is(err, codec.ErrChecksum), errors.Is(err, codec.ErrField):
			return fmt.Errorf("damaged snapshot: %w", err)
		case err != nil && !errors.Is(err, codec.ErrTooLong):
			return fmt.Errorf("read the snapshot: %w", err)
		case err != nil || fault != nil:
			// A refusal's type is dropped, since it is not the caller's mistake.
			return fmt.Errorf("damaged snapshot: %s", cmp.Or(fault, err).Error())
		}
		if in.core == nil {
			in.loadCore(r.points, r.given, pacer)
		} else {
			in.core.Costs().Load(nil, r.given.Adjustments, r.given.Discounts)
		}
		if !r.usable || !in.core.Resume(r.state) {
			in.core.Solve()
		}
		return nil
	})
}

// restoring is an instance on its way out of a snapshot.
type restoring struct {
	in    *Instance
	src   *codec.Reader
	pacer pace.Pacer

	format uint64
	points [2][]core.Point
	given  core.Given
	state  core.State
	// usable is set if the state is of a kind that this release knows.
	usable bool
	// narrow is set if positions have widths, and position holds the last that was read.
	narrow   bool
	position []float64
}

func (r *restoring) read() error {
	magic := r.src.String()
	r.narrow = magic == narrowMagic
	if magic != snapshotMagic && !r.narrow {
		return errors.New("it is not an engine's")
	}
	format := r.src.Uint()
	if format > snapshotFormat {
		return fmt.Errorf("the snapshot has format %d and this release reads up to format %d; %w", format, snapshotFormat, ErrNewerFormat)
	} else if format == 0 {
		return errors.New("it has no format")
	}
	r.format = format
	r.in.extended = format > 1
	shape, since, err := r.readKind()
	for side := graph.Sources; err == nil && side <= graph.Targets; side++ {
		err = r.readSide(side, shape)
		r.in.points[side].since = since[side]
	}
	if err == nil && format >= 3 {
		err = r.readHolds(shape)
	}
	if err == nil && format >= 3 {
		err = r.readTags()
	}
	if err == nil {
		err = r.readCosts(shape)
	}
	if err == nil {
		r.readBasis()
	}
	if err == nil && format >= 3 {
		err = r.readDiscounts()
	}
	return err
}

// readKind also returns when each side's time limit began to count.
func (r *restoring) readKind() (shape Shape, since [2]moment, err error) {
	in, src := r.in, r.src
	in.metric, in.mode = Metric(src.String()), MassMode(src.String())
	in.seed, in.version, in.dims = int64(src.Uint()), src.Uint(), src.Below(maxDimensions+1)
	if s := &in.settings; in.extended {
		in.sparse = src.Below(2) == 1
		s.MaxCost, s.Penalty, s.Ship, s.Threshold = src.OptionalFloat(), src.OptionalFloat(), src.OptionalFloat(), src.OptionalFloat()
		s.Retain = new(Retain)
		for side, retention := range []*Retention{&s.Retain.Sources, &s.Retain.Targets} {
			if points := src.Below(math.MaxInt); points > 0 {
				retention.Points = &points
			}
			retention.Seconds = src.OptionalFloat()
			since[side] = readMoment(src)
		}
		for range src.Count(1) {
			s.Columns = append(s.Columns, src.String())
		}
		if r.format >= 3 {
			s.SwitchCost = src.OptionalFloat()
		}
		*s = s.clone()
	} else if in.mode.optional() {
		return shape, since, errors.New("its format has no such mass mode")
	}
	if in.metric == Matrix && in.dims > 0 {
		return shape, since, errors.New("its matrix has dimensions")
	}
	shape = Shape{Metric: in.metric, Mass: in.mode, Dimensions: in.dims, Sparse: in.sparse}
	if err := cmp.Or(shape.check(), in.settings.check(shape)); err != nil {
		return shape, since, err
	}
	return shape, since, nil
}

func readMoment(src *codec.Reader) moment { return moment(src.Below(math.MaxInt / 2)) }

func (r *restoring) readSide(side graph.Side, shape Shape) error {
	slots, labels := r.src.Count(1), &r.in.points[side]
	*labels = newPointSet(slots)
	labels.arrivals = r.src.Uint()
	r.points[side] = append(make([]core.Point, 0, 1+slots), core.Vacant)
	for slot := 1; slot <= slots; slot++ {
		l, p := r.readSlot()
		if p.Present {
			if err := cmp.Or(shape.checkPosition(r.position), shape.checkWeight("weight", p.Weight.Float()), shape.checkPenalty(p.Penalty)); err != nil {
				return err
			}
			if _, taken := labels.slotOf[l.id]; taken {
				return errors.New("an ID stands twice")
			}
		}
		labels.put(slot, l)
		r.points[side] = append(r.points[side], p)
	}
	return nil
}

func (r *restoring) readSlot() (label, core.Point) {
	l := label{id: r.src.String()}
	if l.id == "" {
		return l, core.Vacant
	}
	l.arrival = r.src.Uint()
	p := core.Point{Present: true}
	p.Weight = readWeight(r.src)
	r.position = graph.Extend(r.position, r.in.dims, 0)
	r.src.Position(r.position, r.narrow)
	p.Position = kernel.NewPosition(r.position)
	if r.in.extended {
		p.Penalty = r.src.OptionalFloat()
		l.named = readMoment(r.src)
	}
	return l, p
}

func (r *restoring) readCosts(shape Shape) (err error) {
	if shape.Metric == Matrix && !shape.Sparse {
		err = r.readMatrix(shape)
	}
	if err == nil && r.in.extended {
		r.given.Pairs, err = r.readRows(shape, shape.Sparse)
	}
	if err == nil && r.in.extended {
		r.given.Adjustments, err = r.readRows(shape, true)
	}
	return err
}

// readRows reads the pairs or the adjustments, of which there must be none unless allowed.
func (r *restoring) readRows(shape Shape, allowed bool) (metric.Rows, error) {
	sources, targets := r.points[graph.Sources], r.points[graph.Targets]
	rows := make(metric.Rows, len(sources))
	for source := 1; source < len(rows); source++ {
		row := make([]graph.Entry, r.src.Count(9))
		for k := range row {
			e := graph.Entry{Slot: r.src.Below(len(targets)), Cost: r.src.Float()}
			between := sources[source].Present && targets[e.Slot].Present
			inOrder := k == 0 || e.Slot > row[k-1].Slot
			if !allowed || !between || !inOrder || shape.checkCost(Cost(e.Cost)) != nil {
				return nil, errors.New("a listed pair does not fit its points")
			}
			row[k] = e
		}
		rows[source] = row
	}
	return rows, nil
}

// readMatrix makes the core as it reads, since the costs are too many to hold twice.
func (r *restoring) readMatrix(shape Shape) (err error) {
	// A part of the costs must have come before there is memory for all.
	rows, columns := len(r.points[graph.Sources])-1, len(r.points[graph.Targets])-1
	if !r.src.Has(rows * columns / 8) {
		return errors.New("its costs are cut short")
	}
	readRow := func(_ int, costs []float64) {
		for j := range costs {
			costs[j] = r.src.Float()
			if refusal := shape.checkCost(Cost(costs[j])); refusal != nil {
				err = refusal
			}
		}
	}
	r.in.loadCore(r.points, core.Given{Row: readRow}, r.pacer)
	return err
}

// readBasis reads what writeBasis wrote.
func (r *restoring) readBasis() {
	src, s := r.src, &r.state
	status := slices.Index(statuses[:], Status(src.String()))
	s.Status = core.Status(status)
	s.Cost = src.Float()
	s.Shipped = -1
	if r.in.extended {
		s.Shipped = src.Float()
	}
	r.usable = s.ReadSolution(src, len(r.points[graph.Sources]), len(r.points[graph.Targets])) && status >= 0
}

func (r *restoring) readDiscounts() error {
	sources, targets := r.points[graph.Sources], r.points[graph.Targets]
	r.given.Discounts = make(metric.Rows, len(sources))
	for source := 1; source < len(sources); source++ {
		row := make([]graph.Entry, r.src.Count(1))
		for k := range row {
			row[k].Slot = r.src.Below(len(targets))
			between := sources[source].Present && targets[row[k].Slot].Present
			if !between || k > 0 && row[k].Slot <= row[k-1].Slot || valueOr(r.in.settings.SwitchCost, 0) == 0 {
				return errors.New("a discounted pair does not fit its points")
			}
		}
		r.given.Discounts[source] = row
	}
	return nil
}
