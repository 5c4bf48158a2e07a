package wire

// Test is the outcome of a permutation test of "both sides come from one distribution".
type Test struct {
	Version uint64  `json:"version"`
	Cost    float64 `json:"cost"`
	// PValue is the share of the permutations, counting the sides as they are for one,
	// that cost at least Cost.
	PValue float64 `json:"p_value"`
	// Threshold is the cost that a share Level of the permutations exceed. It holds for
	// these points, and promises nothing of later ones.
	Threshold float64 `json:"threshold"`
	// Drift is set if Cost is above Threshold, which is when PValue is at most Level.
	Drift bool `json:"drift"`
	TestSettings
}

// TestSettings choose a permutation test. The same settings give the same outcome.
type TestSettings struct {
	// Permutations is how many times the points are dealt anew to the two sides.
	Permutations int `json:"permutations"`
	// Level is the chance of a false alarm that is accepted.
	Level float64 `json:"level"`
	Seed  int64   `json:"seed"`
}

// Explanation says where the cost of a version comes from. Without a plan, Cost is nil
// and the lists are empty.
type Explanation struct {
	Version uint64   `json:"version"`
	Cost    *float64 `json:"cost"`
	Drivers
}

// Drivers are the coordinates and the points behind a cost, each list dearest first.
type Drivers struct {
	// Coordinates has every coordinate. It is empty under the matrix metric.
	Coordinates []CoordinateCost `json:"coordinates"`
	Sources     []PointCost      `json:"sources"`
	Targets     []PointCost      `json:"targets"`
}

// CoordinateCost is one coordinate's part of a cost.
type CoordinateCost struct {
	// Name is from the problem's columns, or else the coordinate's number from "0".
	Name string  `json:"name"`
	Cost float64 `json:"cost"`
	// Shift is the mean move along the coordinate, from source to target.
	Shift float64 `json:"shift"`
}

// PointCost is one point's part of a cost: what its flows pay.
type PointCost struct {
	ID        string  `json:"id"`
	Cost      float64 `json:"cost"`
	Potential float64 `json:"potential"`
}

// Gauges are the figures of one version that a tenant's metrics show.
type Gauges struct {
	Version      uint64  `json:"version"`
	Cost         float64 `json:"cost"`
	HasCost      bool    `json:"has_cost"`
	Threshold    float64 `json:"threshold,omitzero"`
	HasThreshold bool    `json:"has_threshold,omitzero"`
	Shipped      float64 `json:"shipped"`
	Sources      int     `json:"sources"`
	Targets      int     `json:"targets"`
	// UpdatedMillis is the version's Unix time in milliseconds, or zero if it has none.
	UpdatedMillis int64 `json:"updated_millis,omitzero"`
	// Monitor is nil unless the instance is one.
	Monitor *MonitorGauges `json:"monitor,omitempty"`
}
