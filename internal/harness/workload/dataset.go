// Package workload generates seeded problems and update streams for the
// benchmark, the demo and the cluster check.
package workload

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/otnode/otnode/engine"
)

// Dataset is a numbered supply of points for each side. Its functions give the
// same answer for the same arguments.
type Dataset struct {
	Name string
	// Metric and Mass are SqEuclidean and Normalize when empty. Under Balanced,
	// the targets' weights are scaled to the sources' total.
	Metric engine.Metric
	Mass   engine.MassMode
	// MaxCost is that of the problem.
	MaxCost *float64
	seed    uint64
	// capacity, unless zero, is the number of positions a side has.
	capacity int
	// counts gives the sources and the targets at a size. Nil means size of each.
	counts   func(size int) (sources, targets int)
	position func(draw) engine.Position
	// weight gives a first point's weight. Nil means 1.
	weight func(draw) float64
	// nudge and tick are the deviations per coordinate of those kinds of update.
	// Zero means 1/√n for a nudge, which in the unit square is about the distance
	// between neighbours, and a tenth of that for a tick, with n sources.
	nudge, tick float64
}

// draw identifies one point of a data set.
type draw struct {
	seed uint64
	side engine.Side
	// count is the number of points that the side starts with.
	index, count int
	// shifts is the number of Shift batches so far.
	shifts int
}

// rand returns the point's own random stream.
func (d draw) rand() *rand.Rand { return generator(d.seed, string(d.side), d.index) }

// weightRand returns a second stream, so that weights do not depend on positions.
func (d draw) weightRand() *rand.Rand { return generator(d.seed, string(d.side)+" weight", d.index) }

func (d draw) bySide(source, target float64) float64 {
	if d.side == engine.Source {
		return source
	}
	return target
}

// The names of the data sets.
const (
	ImagesName     = "images"
	GaussiansName  = "gaussians"
	PlaneName      = "plane"
	UnevenName     = "uneven"
	CityName       = "city"
	FrameName      = "frame"
	LineName       = "line"
	RoadName       = "road"
	EmbeddingsName = "embeddings"
	WeightedName   = "weighted"
	TableName      = "table"
)

// Names lists the data sets that Load knows.
func Names() []string {
	return []string{ImagesName, GaussiansName, PlaneName, UnevenName, CityName, FleetName, FrameName, LineName, RoadName, EmbeddingsName, WeightedName, TableName}
}

// Load returns the data set of the given name. Only images are read from files.
func Load(name, imagesDir string, seed uint64) (Dataset, error) {
	if name == ImagesName {
		return Images(imagesDir, seed)
	}
	for _, generate := range []func(uint64) Dataset{Gaussians, Plane, Uneven, City, Fleet, Frame, Line, Road, Embeddings, Weighted, Table} {
		if data := generate(seed); data.Name == name {
			return data, nil
		}
	}
	return Dataset{}, fmt.Errorf("no data set is named %q", name)
}

// Counts returns the numbers of sources and targets that the data set starts
// with at a size.
func (d Dataset) Counts(size int) (sources, targets int) {
	if d.counts == nil {
		return size, size
	}
	return d.counts(size)
}

// shares returns counts that are the given multiples of the size.
func shares(sources, targets float64) func(int) (int, int) {
	return func(size int) (int, int) {
		return max(2, int(math.Round(sources*float64(size)))), max(2, int(math.Round(targets*float64(size))))
	}
}

// paperNudge is the paper's noise: variance 0.5 per coordinate.
const paperNudge = math.Sqrt2 / 2

// Plane returns uniform points in the unit square.
func Plane(seed uint64) Dataset {
	return Dataset{Name: PlaneName, seed: seed, position: inSquare}
}

func inSquare(d draw) engine.Position {
	r := d.rand()
	return engine.Position{r.Float64(), r.Float64()}
}

// Uneven is Plane with four targets to five sources, and whole weights from 1 to 100.
func Uneven(seed uint64) Dataset {
	return Dataset{
		Name: UnevenName, seed: seed, counts: shares(1, 0.8), position: inSquare,
		weight: func(d draw) float64 { return float64(1 + d.weightRand().IntN(100)) },
	}
}

// City returns six drivers to four riders around 12 centres, under Haversine and
// Partial. The centres have a deviation of 0.06°, and each cluster one of 0.02°.
func City(seed uint64) Dataset {
	return Dataset{
		Name: CityName, seed: seed, Metric: engine.Haversine, Mass: engine.Partial, counts: shares(1.2, 0.8),
		position: clusters(12, engine.Position{40.75, -73.98}, 0.06, 0.02),
		nudge:    0.003, tick: 0.0003,
	}
}

// clusters places each point near one of count centres, which both sides share.
func clusters(count int, middle engine.Position, spread, deviation float64) func(draw) engine.Position {
	return func(d draw) engine.Position {
		r := d.rand()
		return jitter(jitter(middle, spread, generator(d.seed, "centres", r.IntN(count))), deviation, r)
	}
}

// jitter returns a copy of p with Gaussian noise added to each coordinate.
func jitter(p engine.Position, deviation float64, r *rand.Rand) engine.Position {
	moved := make(engine.Position, len(p))
	for i := range p {
		moved[i] = p[i] + deviation*r.NormFloat64()
	}
	return moved
}

// Frame returns two square grids of pixels, 64 wide at a size of 5,000. A pixel
// weighs a Gaussian blob of height 1, plus fixed noise of up to 0.1. Each Shift
// takes the targets' blob 0.3 pixel further round the middle of the frame.
func Frame(seed uint64) Dataset {
	return Dataset{
		Name: FrameName, seed: seed, counts: squares(64 * 64 / 5000.0), position: onGrid, nudge: 1, tick: 0.1,
		weight: func(d draw) float64 {
			width := math.Sqrt(float64(d.count))
			radius, deviation, angle := width/8, width/8, math.Pi
			if d.side == engine.Target {
				angle = 0.3 * float64(d.shifts) / radius
			}
			p := onGrid(d)
			distance := math.Hypot(p[0]-width/2-radius*math.Cos(angle), p[1]-width/2-radius*math.Sin(angle)) / deviation
			return math.Exp(-distance*distance/2) + 0.1*d.weightRand().Float64()
		},
	}
}

// squares returns counts that are the square nearest to share times the size.
func squares(share float64) func(int) (int, int) {
	return func(size int) (int, int) {
		width := max(2, int(math.Round(math.Sqrt(share*float64(size)))))
		return width * width, width * width
	}
}

// onGrid fills a square grid row by row, and then starts again.
func onGrid(d draw) engine.Position {
	width := int(math.Ceil(math.Sqrt(float64(d.count))))
	return engine.Position{float64(d.index / width % width), float64(d.index % width)}
}

// Line returns one dimension: N(0, 1) for sources and N(0.5, 1) for targets.
func Line(seed uint64) Dataset {
	return Dataset{Name: LineName, seed: seed, position: func(d draw) engine.Position {
		return engine.Position{d.bySide(0, 0.5) + d.rand().NormFloat64()}
	}}
}

// Road is Line laid along a winding road in the plane, a thousandth wide.
func Road(seed uint64) Dataset {
	return Dataset{Name: RoadName, seed: seed, position: func(d draw) engine.Position {
		r := d.rand()
		along := d.bySide(0, 0.5) + r.NormFloat64()
		return jitter(engine.Position{along, 0.3*math.Sin(2*along) + 0.05*math.Sin(7*along)}, 0.001, r)
	}}
}

// Gaussians returns two Gaussians in 784 dimensions, one a side. The paper
// states no parameters: these have unit variance, and a mean of 0 for sources
// and 1 for targets in every coordinate.
func Gaussians(seed uint64) Dataset { return gaussiansIn(pixels, seed) }

func gaussiansIn(dims int, seed uint64) Dataset {
	return Dataset{
		Name: GaussiansName, seed: seed,
		position: func(d draw) engine.Position {
			r, mean := d.rand(), d.bySide(0, 1)
			p := make(engine.Position, dims)
			for i := range p {
				p[i] = mean + r.NormFloat64()
			}
			return p
		},
		nudge: paperNudge,
	}
}

// generator returns an independent random stream for each set of arguments, so
// that no part of a workload depends on which other parts were run. Only the
// first 16 bytes of purpose count.
func generator(seed uint64, purpose string, index int) *rand.Rand {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[0:], seed)
	binary.LittleEndian.PutUint64(key[8:], uint64(index))
	copy(key[16:], purpose)
	return rand.New(rand.NewChaCha8(key))
}
