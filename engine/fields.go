package engine

import (
	"math/bits"
	"slices"
)

// A fieldSet has a bit for each field of an update, in the order of fieldNames.
type fieldSet uint32

var fieldNames = [...]string{
	"side", "id", "position", "costs", "weight", "from", "to", "amount", "if_exists",
	"source", "target", "by", "penalty", "max_cost", "ship", "retain", "threshold",
	"switch_cost", "lifetime", "tags", "requires", "replace_costs", "seconds", "row",
}

func (u *Update) given() (set fieldSet) {
	for i, given := range [len(fieldNames)]bool{
		u.Side != "", u.ID != "", len(u.Position) > 0, u.Costs != nil, u.Weight != nil, u.From != "", u.To != "", u.Amount != nil, u.IfExists,
		u.Source != "", u.Target != "", u.By.Given, u.Penalty.Given, u.MaxCost.Given, u.Ship.Given, u.Retain.Given, u.Threshold.Given,
		u.SwitchCost.Given, u.Lifetime.Given, u.Tags != nil, u.Requires != nil, u.ReplaceCosts, u.Seconds != nil, u.Row != nil,
	} {
		if given {
			set |= 1 << i
		}
	}
	return set
}

func (u *Update) hasCosts() bool { return u.Costs != nil || u.Row != nil }

func fieldsNamed(names ...string) (set fieldSet) {
	for _, name := range names {
		set |= 1 << slices.Index(fieldNames[:], name)
	}
	return set
}

func (s fieldSet) first() string { return fieldNames[bits.TrailingZeros32(uint32(s))] }

// fields lists, by op, the fields that an update must have and those it may. A
// missing side has a refusal of its own.
var fields = map[Op]struct{ required, optional fieldSet }{
	Move:      {fieldsNamed("id"), fieldsNamed("side", "position", "costs", "row", "replace_costs")},
	Insert:    {optional: fieldsNamed("side", "id", "position", "costs", "row", "weight", "penalty", "tags", "requires", "lifetime")},
	Upsert:    {fieldsNamed("id"), fieldsNamed("side", "position", "costs", "row", "weight", "penalty", "tags", "requires", "lifetime", "replace_costs")},
	Reweight:  {fieldsNamed("id", "weight"), fieldsNamed("side")},
	Transfer:  {fieldsNamed("from", "to", "amount"), fieldsNamed("side")},
	Delete:    {fieldsNamed("id"), fieldsNamed("side")},
	Adjust:    {required: fieldsNamed("source", "target", "by")},
	Hold:      {fieldsNamed("source", "target"), fieldsNamed("seconds")},
	Release:   {required: fieldsNamed("source", "target")},
	Configure: {optional: fieldsNamed("max_cost", "penalty", "ship", "switch_cost", "retain", "threshold")},
}

// anyOpTakes holds the fields that every update may have.
var anyOpTakes = fieldsNamed("if_exists")

func (u *Update) checkFields() *Error {
	takes, known := fields[u.Op]
	given := u.given() &^ anyOpTakes
	switch missing, extra := takes.required&^given, given&^(takes.required|takes.optional); {
	case !known:
		return refuse(InvalidRequest, "op is %.40q; use move, insert, upsert, reweight, transfer, delete, adjust, hold, release or configure", u.Op)
	case missing != 0:
		return refuse(InvalidRequest, "%s needs %q", u.Op, missing.first())
	case extra != 0:
		return refuse(InvalidRequest, "%s does not take %q; remove it, or put it in an update of its own", u.Op, extra.first())
	case u.Costs != nil && u.Row != nil:
		return refuse(InvalidRequest, `both "costs" and "row" are given; give one of them`)
	case u.Op == Configure && given == 0:
		return refuse(InvalidRequest, "configure sets nothing; give max_cost, penalty, ship, switch_cost, retain or threshold")
	}
	return nil
}
