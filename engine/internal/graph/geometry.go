package graph

// MaxDims is the most dimensions that a Geometry has.
const MaxDims = 4

// Norm is a way to measure the difference of two locations.
type Norm int

// The norms.
const (
	// Squares is the squared Euclidean length.
	Squares Norm = iota
	// Length is the Euclidean length.
	Length
	// Blocks is the Manhattan length.
	Blocks
)

// Location holds a point's coordinates, and then zeros.
type Location [MaxDims]float64

// Geometry describes costs that are distances, so that a search can pass over
// whole regions without computing their costs.
type Geometry struct {
	Formula
	Dims int
	// Coordinates returns those of a vertex other than a slack.
	Coordinates func(v Vertex) Location
	// Up to rounding, a cost is Factor times the Norm between two points in
	// space. If Radius is set, that is a chord of a sphere, and the cost is its arc.
	Norm           Norm
	Factor, Radius float64
	// Limit is the cost above which a pair is forbidden.
	Limit float64
	// Tagged is set if tags forbid any pairs.
	Tagged bool
	// FixedScale is set if costs that saturate mean something, so that a coarse
	// copy of the problem must keep the scale.
	FixedScale bool
}

// A Formula computes costs from coordinates, with the same bits on every
// processor. Panels and lanes have the layout that package kernel describes.
type Formula interface {
	// Measure fills dst with the costs from x to the points of some panels. Only
	// a cost below 2^-450 may differ from what Between gives.
	Measure(dst, x, panels []float64)
	// Between returns the cost from x to the point whose lane is given.
	Between(x, lane []float64) float64
	// InSpace returns a point's Cartesian coordinates.
	InSpace(point Location) Location
	// Towards returns the point that lies a share of the way from a to b.
	Towards(a, b Location, share float64) Location
}
