package engine

import (
	"cmp"
	"math"
	"slices"
	"unicode/utf8"

	"github.com/otnode/otnode/engine/internal/core"
)

// Settings holds the fields of a Problem that are not about single points or pairs.
type Settings struct {
	MaxCost    *float64 `json:"max_cost,omitempty"`
	Penalty    *float64 `json:"penalty,omitempty"`
	Ship       *float64 `json:"ship,omitempty"`
	Retain     *Retain  `json:"retain,omitempty"`
	Columns    []string `json:"columns,omitempty"`
	Threshold  *float64 `json:"threshold,omitempty"`
	SwitchCost *float64 `json:"switch_cost,omitempty"`
}

// Settings returns a copy of the present settings.
func (in *Instance) Settings() Settings { return in.settings.clone() }

func (p Problem) settings() Settings {
	return Settings{p.MaxCost, p.Penalty, p.Ship, p.Retain, p.Columns, p.Threshold, p.SwitchCost}.clone()
}

// rules returns the settings that bear on the optimum.
func (s Settings) rules() core.Rules {
	return core.Rules{MaxCost: s.MaxCost, Penalty: s.Penalty, Ship: s.Ship, SwitchCost: s.SwitchCost}
}

// clone shares no memory with s. A Retain that limits nothing becomes nil.
func (s Settings) clone() Settings {
	c := Settings{MaxCost: copyOf(s.MaxCost), Penalty: copyOf(s.Penalty), Ship: copyOf(s.Ship), Threshold: copyOf(s.Threshold)}
	c.SwitchCost = copyOf(s.SwitchCost)
	c.Columns = append(c.Columns, s.Columns...)
	if s.Retain != nil && *s.Retain != (Retain{}) {
		c.Retain = &Retain{s.Retain.Sources.clone(), s.Retain.Targets.clone()}
	}
	return c
}

func (r Retention) clone() Retention { return Retention{copyOf(r.Points), copyOf(r.Seconds)} }

func copyOf[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}

func valueOr[T any](p *T, absent T) T {
	if p == nil {
		return absent
	}
	return *p
}

func (s Settings) empty() bool {
	return cmp.Or(s.MaxCost, s.Penalty, s.Ship, s.Threshold, s.SwitchCost) == nil && s.Retain == nil && s.Columns == nil
}

// retentions returns each side's.
func (s Settings) retentions() [2]Retention {
	r := valueOr(s.Retain, Retain{})
	return [2]Retention{r.Sources, r.Targets}
}

// configured returns the settings that an update leaves.
func (s Settings) configured(u Update) Settings {
	u.MaxCost.into(&s.MaxCost)
	u.Penalty.into(&s.Penalty)
	u.Ship.into(&s.Ship)
	u.Retain.into(&s.Retain)
	u.Threshold.into(&s.Threshold)
	u.SwitchCost.into(&s.SwitchCost)
	return s.clone()
}

func (s Setting[T]) into(field **T) {
	if s.Given {
		*field = copyOf(s.Value)
	}
}

// maxSeconds is about 30 years.
const maxSeconds = 1e9

// checkSeconds checks a time limit, which may be nil.
func checkSeconds(field string, seconds *float64) *Error {
	if x := valueOr(seconds, 1); math.IsNaN(x) || x < 0.001 || x > maxSeconds {
		return refuse(InvalidNumber, "%s is %g; give from 0.001 to %g", field, x, maxSeconds)
	}
	return nil
}

func (s Settings) check(shape Shape) *Error {
	for _, number := range []struct {
		name  string
		value *float64
	}{{"max_cost", s.MaxCost}, {"threshold", s.Threshold}} {
		if x := valueOr(number.value, 0); math.IsNaN(x) || math.IsInf(x, 0) {
			return refuse(InvalidNumber, "%s is %g; give a finite number, or leave it out", number.name, x)
		}
	}
	switch discount := valueOr(s.SwitchCost, 0); {
	case math.IsNaN(discount) || discount < 0 || discount > maxCost:
		return refuse(InvalidNumber, "switch_cost is %g; give from 0 to %g", discount, maxCost)
	case valueOr(s.MaxCost, 0) < 0 && shape.Metric != Matrix:
		return refuse(InvalidNumber, "max_cost is %g, and no %s cost is negative; give zero or more", *s.MaxCost, shape.Metric)
	case s.Ship != nil && shape.Mass != Partial:
		return refuse(InvalidRequest, `ship is given with mass %q; remove it, or use mass "partial"`, shape.Mass)
	case s.Retain != nil && shape.Mass == Balanced:
		return refuse(InvalidRequest, `retain is given with mass "balanced", whose totals it would upset; remove it, or use mass "normalize"`)
	}
	for side, r := range s.retentions() {
		if valueOr(r.Points, 1) < 1 {
			return refuse(InvalidNumber, "retain.%ss.points is %d; give at least 1", sideNames[side], *r.Points)
		}
		if err := checkSeconds("retain."+string(sideNames[side])+"s.seconds", r.Seconds); err != nil {
			return err
		}
	}
	return cmp.Or(shape.checkWeight("ship", valueOr(s.Ship, 0)), shape.checkPenalty(s.Penalty), shape.checkColumns(s.Columns))
}

func (s Shape) checkPenalty(penalty *float64) *Error {
	switch {
	case penalty == nil:
		return nil
	case s.Mass != Penalized:
		return refuse(InvalidRequest, `penalty is given with mass %q; remove it, or use mass "penalized"`, s.Mass)
	case math.IsNaN(*penalty) || *penalty < 0 || *penalty > maxCost:
		return refuse(InvalidNumber, "penalty is %g; give from 0 to %g", *penalty, maxCost)
	}
	return nil
}

func (s Shape) checkColumns(columns []string) *Error {
	switch {
	case columns == nil:
		return nil
	case s.Metric == Matrix:
		return refuse(InvalidRequest, `columns is given with metric "matrix", where points have no coordinates; remove it`)
	case len(columns) != s.Dimensions || s.Metric == Haversine && len(columns) != 2 || len(columns) > maxDimensions:
		return refuse(DimensionMismatch, "columns has %d names; give one for each coordinate of a position", len(columns))
	}
	sorted := slices.Sorted(slices.Values(columns))
	for i, name := range sorted {
		if name == "" || !utf8.ValidString(name) || i > 0 && name == sorted[i-1] {
			return refuse(InvalidRequest, "columns has the name %.60q; give each coordinate a name of its own, in UTF-8 text", name)
		}
	}
	return nil
}
