package drift

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/field"
	"github.com/otnode/otnode/internal/format/wire"
)

// model is what a monitor has learned from its reference. It never changes. Its JSON is
// stored in logs, snapshots and backups, so a new field needs a new format.
type model struct {
	Settings wire.MonitorSettings `json:"settings"`
	Features []feature            `json:"features"`
	Ignored  []wire.IgnoredColumn `json:"ignored"`
	// Reference is the tally of the held-out rows.
	Reference tally  `json:"reference"`
	Scorer    scorer `json:"scorer"`
	// A window has drifted if a column's score, one of its counts, the sum or the cost is above its limit.
	Limits struct {
		Column float64       `json:"column"`
		Counts []countLimits `json:"counts"`
		Sum    float64       `json:"sum"`
		Cost   float64       `json:"cost"`
	} `json:"limits"`
}

// Monitor compares a window of rows with a reference. It goes with an engine's instance,
// whose sources are rows of the reference and whose targets are the window. The methods that
// only read may be called from several goroutines.
type Monitor struct {
	model
	*encoding
	// stored is the model's JSON.
	stored []byte
	// known holds the names of the columns, tested or ignored.
	known map[string]bool

	// added counts all rows so far. Row k has slot k modulo the window, which is its target's ID.
	added uint64
	// slots holds the codes of the window's rows, and window their tally.
	slots  [][]uint8
	window tally
	scores scores
}

func newMonitor(learned model, stored []byte) *Monitor {
	m := &Monitor{model: learned, encoding: newEncoding(learned.Features), stored: stored, known: map[string]bool{}}
	for _, f := range m.Features {
		m.known[f.Name] = true
	}
	for _, column := range m.Ignored {
		m.known[column.Name] = true
	}
	m.window = m.newTally()
	return m
}

// Clone returns a copy that later rows do not change. That of nil is nil.
func (m *Monitor) Clone() *Monitor {
	if m == nil {
		return nil
	}
	copied := *m
	copied.slots = slices.Clone(m.slots)
	copied.window = slices.Clone(m.window)
	return &copied
}

// Memory estimates the bytes of a monitor with a full window. Nil has none.
func (m *Monitor) Memory() int {
	if m == nil {
		return 0
	}
	const modelCopies, perSlot = 4, 24
	return modelCopies*len(m.stored) + m.Settings.Window*(perSlot+m.width())
}

// Stage checks rows, and returns the batch that gives them to the instance. It changes
// nothing. Once the batch has been applied, commit gives them to the monitor.
func (m *Monitor) Stage(rows []wire.Row) (batch engine.Batch, commit func(), err error) {
	// Rows that leave the window within the batch never enter it.
	skipped := max(0, len(rows)-m.Settings.Window)
	var entering [][]uint8
	for i, row := range rows {
		codes, err := m.encodeRow(row)
		if err != nil {
			return batch, nil, &engine.Error{Code: wire.CodeOf(err), Detail: "rows[" + strconv.Itoa(i) + "]: " + err.Error(), Index: &i}
		}
		if i < skipped {
			continue
		}
		batch.Updates = append(batch.Updates, engine.Update{
			Op: engine.Upsert, Side: engine.Target, ID: strconv.Itoa(m.slotAfter(len(entering))), Position: m.position(codes),
		})
		entering = append(entering, codes)
	}
	return batch, func() { m.enter(entering) }, nil
}

// slotAfter returns the slot of the row that comes after so many more.
func (m *Monitor) slotAfter(rows int) int {
	return int((m.added + uint64(rows)) % uint64(m.Settings.Window))
}

func (m *Monitor) encodeRow(row wire.Row) ([]uint8, error) {
	for name := range row {
		if !m.known[name] {
			return nil, m.refuseUnknown(row)
		}
	}
	codes := make([]uint8, 0, m.width())
	for i := range m.Features {
		f := &m.Features[i]
		cell := Cell(row[f.Name])
		var filled bool
		codes, filled = f.encode(codes, cell)
		if !filled && cell != nil && !f.Untidy {
			return nil, f.refuse(cell)
		}
	}
	return codes, nil
}

// refuseUnknown names the first unknown column in sorted order, as every replica then does.
func (m *Monitor) refuseUnknown(row wire.Row) error {
	unknown := slices.DeleteFunc(slices.Sorted(maps.Keys(row)), func(name string) bool { return m.known[name] })
	return invalid("the reference has no column %.60q; correct the name, or leave the column out", unknown[0])
}

func (f *feature) refuse(cell any) error {
	text, _ := json.Marshal(cell) // a cell holds nothing that JSON lacks
	switch f.Kind {
	case wire.VectorColumn:
		return wire.Errorf(engine.DimensionMismatch, "%.60q is %.40s; give a list of %d numbers, or null", f.Name, text, f.Width)
	case wire.NumberColumn:
		return wire.Errorf(engine.InvalidNumber, "%.60q is %.40s; give a number, or null", f.Name, text)
	}
	return invalid("%.60q is %.40s; give a category, or null", f.Name, text)
}

// enter puts rows into the window. It takes time for each bin and each of their cells, and
// none for the rest of the window.
func (m *Monitor) enter(rows [][]uint8) {
	for _, codes := range rows {
		if slot := m.slotAfter(0); slot < len(m.slots) {
			m.add(m.window, m.slots[slot], -1)
			m.slots[slot] = codes
		} else {
			m.slots = append(m.slots, codes)
		}
		m.add(m.window, codes, 1)
		m.added++
	}
	m.scores = m.Scorer.score(m.distances(m.Reference, m.withoutNewCategories(m.Reference, m.window)))
	// A count that is above its limit lifts the column's score above its own.
	m.each(func(i int, _ *feature, first int) {
		if excess := m.excess(i, first); excess > 0 {
			m.scores.columns[i] = max(m.scores.columns[i], m.Limits.Column+excess)
		}
	})
}

func (m *Monitor) full() bool { return len(m.slots) == m.Settings.Window }

func (m *Monitor) columnDrifts(i int) bool { return m.full() && m.scores.columns[i] > m.Limits.Column }

func (m *Monitor) jointDrifts(r engine.Result) bool {
	return m.full() && (m.scores.sum > m.Limits.Sum || r.Cost != nil && *r.Cost > m.Limits.Cost)
}

// Drift returns the verdict on the window, given the instance's result. It is nil until the
// window is full.
func (m *Monitor) Drift(r engine.Result) *bool {
	if !m.full() {
		return nil
	}
	return new(slices.Max(m.scores.columns) > m.Limits.Column || m.jointDrifts(r))
}

// Verdict is Drift with the verdict on each column.
func (m *Monitor) Verdict(r engine.Result) wire.Verdict {
	columns := m.describe(m.Reference, m.window)
	for i := range columns {
		columns[i].Drift = m.columnDrifts(i)
	}
	if m.full() {
		columns = byScore(columns, m.scores.columns)
	}
	return wire.Verdict{
		Version: r.Version, Drift: m.Drift(r), Columns: columns, Joint: wire.JointVerdict{Drift: m.jointDrifts(r)},
		Ignored: m.Ignored, Rows: len(m.slots), MonitorSettings: m.Settings,
	}
}

// Gauges is the part of the Verdict that metrics show.
func (m *Monitor) Gauges(r engine.Result) *wire.MonitorGauges {
	g := &wire.MonitorGauges{Window: m.Settings.Window}
	if drift := m.Drift(r); drift != nil {
		g.Drift = *drift
		g.Columns = make(map[string]bool, len(m.Features))
		for i, f := range m.Features {
			g.Columns[f.Name] = m.columnDrifts(i)
		}
	}
	return g
}

// Write writes the model, the count of rows, and the codes of the window's rows by slot.
func (m *Monitor) Write(w *field.Writer) {
	w.Bytes(m.stored)
	w.Uint(m.added)
	for _, codes := range m.slots {
		w.Raw(codes)
	}
}

// ReadMonitor reads what Write wrote. If that is cut short or unsound, it fails the reader
// and returns nil.
func ReadMonitor(r *field.Reader) *Monitor {
	var learned model
	stored := slices.Clone(r.Bytes())
	if json.Unmarshal(stored, &learned) != nil || !learned.sound() {
		r.Fail()
		return nil
	}
	m := newMonitor(learned, stored)
	added := r.Uint()
	var rows [][]uint8
	for range min(added, uint64(m.Settings.Window)) {
		codes := slices.Clone(r.Raw(m.width()))
		for k, code := range codes {
			if int(code) >= len(m.counts(m.window, k)) {
				r.Fail()
			}
		}
		if r.Failed() {
			return nil
		}
		rows = append(rows, codes)
	}
	m.enter(rows)
	m.added = added
	return m
}

// sound reports whether the parts of a model fit each other. A backup can hold anything.
func (m *model) sound() bool {
	if CheckMonitor(m.Settings) != nil || len(m.Features) == 0 {
		return false
	}
	if len(m.Scorer) != len(m.Features) || len(m.Limits.Counts) != len(m.Features) {
		return false
	}
	total := 0
	for i, f := range m.Features {
		hasScores := f.Kind != wire.CategoryColumn
		sets := 2
		if f.Kind == wire.VectorColumn {
			sets = 1 + f.Width
		}
		if sets < 2 || len(f.Bins) != sets || len(m.Scorer[i].Distances) != sets || hasScores && f.Width != sets-1 {
			return false
		}
		if len(m.Limits.Counts[i].Outside) != sets-1 {
			return false
		}
		for k, b := range f.Bins {
			if b.count() > 256 || hasScores && k > 0 && len(b.Scores) != b.count() {
				return false
			}
			total += b.count()
		}
	}
	return total == len(m.Reference)
}
