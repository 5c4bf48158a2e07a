package wire

import "github.com/otnode/otnode/engine"

// ColumnKind says how a column of a table is tested.
type ColumnKind string

// The kinds of column. True and false are categories.
const (
	NumberColumn   ColumnKind = "number"
	CategoryColumn ColumnKind = "category"
	VectorColumn   ColumnKind = "vector"
)

// ColumnVerdict says whether one column has drifted.
type ColumnVerdict struct {
	Name string     `json:"name"`
	Kind ColumnKind `json:"kind"`
	// PValue allows for the number of columns. A monitor gives none.
	PValue *float64 `json:"p_value,omitempty"`
	Drift  bool     `json:"drift"`
	// Missing holds the shares of empty cells, in the reference and in the current rows.
	Missing [2]float64 `json:"missing"`
	// Histogram shows the cells that are not empty. For a vector it shows their lengths.
	Histogram []Bar `json:"histogram"`
}

// Bar is a range of numbers or a category, with its share of each side's filled cells.
type Bar struct {
	Label     string  `json:"label"`
	Reference float64 `json:"reference"`
	Current   float64 `json:"current"`
}

// JointVerdict says whether the columns, taken together, have drifted.
type JointVerdict struct {
	// PValue is left out by a monitor.
	PValue *float64 `json:"p_value,omitempty"`
	Drift  bool     `json:"drift"`
}

// IgnoredColumn is a column that is not tested.
type IgnoredColumn struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

// Row maps the names of columns to cells: numbers, strings, booleans or lists of
// numbers. A cell that is null or left out is empty.
type Row = map[string]any

// MonitorSettings choose a monitor.
type MonitorSettings struct {
	// Window is how many of the latest rows are compared with the reference.
	Window int `json:"window"`
	// Level is the accepted chance that an undrifted window alarms. Zero means 0.01.
	Level float64 `json:"level,omitempty"`
}

// NewMonitor is the body that creates a monitor. Its rows are the reference.
type NewMonitor struct {
	Monitor MonitorSettings `json:"monitor"`
	Rows    []Row           `json:"rows"`
}

// Creation is the body of a create, as a server reads it: a problem, or else a NewMonitor.
type Creation struct {
	engine.Problem
	Monitor *MonitorSettings `json:"monitor"`
	Rows    []Row            `json:"rows"`
}

// Rows is the body that adds rows to a monitor's window, oldest first.
type Rows struct {
	Rows []Row `json:"rows"`
}

// RowsResult is the outcome of adding rows.
type RowsResult struct {
	engine.Result
	// Drift is nil until the window is full.
	Drift *bool `json:"drift"`
}

// Verdict is a monitor's judgement of its present window.
type Verdict struct {
	Version uint64 `json:"version"`
	// Drift is nil until the window is full. No column has drifted before then.
	Drift *bool `json:"drift"`
	// Columns come most drifted first.
	Columns []ColumnVerdict `json:"columns"`
	Joint   JointVerdict    `json:"joint"`
	Ignored []IgnoredColumn `json:"ignored"`
	// Rows is how many the window holds.
	Rows int `json:"rows"`
	MonitorSettings
}

// MonitorGauges are the figures of a monitor that a tenant's metrics show.
type MonitorGauges struct {
	Window int `json:"window"`
	// Columns says of each column whether it has drifted. It is empty until the window is full.
	Columns map[string]bool `json:"columns,omitempty"`
	Drift   bool            `json:"drift"`
}
