package drift

import (
	"math"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// order draws a row with a column of every kind, each from its own shape of distribution.
func order(random *rand.Rand) wire.Row {
	size := random.NormFloat64()
	row := wire.Row{
		"height": size,
		"width":  0.9*size + 0.44*random.NormFloat64(),
		"price":  math.Exp(1.5 * random.NormFloat64()),
		"visits": math.Floor(random.ExpFloat64() * random.ExpFloat64()),
		"paid":   []string{"card", "card", "card", "cash", "cash", "app"}[random.IntN(6)],
		"shop":   "s" + strconv.Itoa(int(8*random.ExpFloat64())),
		"member": random.IntN(10) == 0,
		"look":   []any{random.NormFloat64(), random.NormFloat64(), random.NormFloat64()},
		"fee":    0.3,
	}
	if random.IntN(30) > 0 {
		row["tip"] = random.Float64()
	}
	return row
}

// draw returns orders, after change has had each, unless it is nil.
func draw(random *rand.Rand, count int, change func(wire.Row, *rand.Rand)) []wire.Row {
	rows := make([]wire.Row, count)
	for i := range rows {
		rows[i] = order(random)
		if change != nil {
			change(rows[i], random)
		}
	}
	return rows
}

// changes are large enough to be found in 200 rows. Each is under the name of its column.
var changes = map[string]func(wire.Row, *rand.Rand){
	"price": func(row wire.Row, _ *rand.Rand) { row["price"] = 3 * row["price"].(float64) },
	"paid": func(row wire.Row, random *rand.Rand) {
		if random.IntN(6) == 0 {
			row["paid"] = "never seen " + strconv.Itoa(random.Int())
		}
	},
	"tip": func(row wire.Row, random *rand.Rand) {
		if random.IntN(4) == 0 {
			row["tip"] = nil
		}
	},
	"look":   func(row wire.Row, _ *rand.Rand) { row["look"] = []any{0.0, 0.0, 0.0} },
	"member": func(row wire.Row, random *rand.Rand) { row["member"] = random.IntN(3) == 0 },
	"fee":    func(row wire.Row, _ *rand.Rand) { row["fee"] = 0.31 },
}

// reverseCorrelation leaves every column as it was, taken alone.
func reverseCorrelation(row wire.Row, _ *rand.Rand) { row["width"] = -row["width"].(float64) }

func table(rows []wire.Row) Table { return tableOf(rows, columnNames(rows)) }

func compareTables(t *testing.T, r Request) Comparison {
	t.Helper()
	if r.Settings == (wire.TestSettings{}) {
		r.Settings = Defaults()
	}
	c, err := Compare(t.Context(), r)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// watched is a monitor with its instance.
type watched struct {
	*Monitor
	instance *engine.Instance
}

func watch(t testing.TB, reference []wire.Row, settings wire.MonitorSettings) watched {
	t.Helper()
	m, problem, err := Learn(t.Context(), wire.NewMonitor{Monitor: settings, Rows: reference}, engine.DefaultLimits(), func(int64) error { return nil })
	if err != nil {
		t.Fatal(err)
	}
	instance, err := engine.New(problem)
	if err != nil {
		t.Fatal(err)
	}
	return watched{m, instance}
}

func (w watched) give(t testing.TB, rows []wire.Row) engine.Result {
	t.Helper()
	batch, commit, err := w.Stage(rows)
	if err != nil {
		t.Fatal(err)
	}
	result, err := w.instance.Apply(batch)
	if err != nil {
		t.Fatal(err)
	}
	commit()
	return result
}
