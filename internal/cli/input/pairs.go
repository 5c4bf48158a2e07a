package input

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// Pairs reads a problem from a list of source, target and cost. Other pairs are
// forbidden. weights is as for Matrix, and may add points that are in no pair.
func Pairs(list File, weights []File, limits Limits) (engine.Problem, []string, error) {
	files := append(slices.Clip(weights), list)
	l, note, err := openPairs(list, limits)
	if err != nil {
		return engine.Problem{}, nil, aimed(err, files, len(weights), nil)
	}
	notes := []string{note}
	for side, f := range weights {
		if note, err = l.weigh(side, f, limits); err != nil {
			return engine.Problem{}, nil, aimed(err, files, side, nil)
		}
		notes = append(notes, note)
	}
	return l.problem(), notes, nil
}

// pairList is a list of pairs, with the sources and the targets that it names.
type pairList struct {
	g      *grid
	points [2][]engine.Point
	places [2]map[string]int
	pairs  []pair
}

type pair struct {
	// ends are places among the sources and the targets, or -1 for one that is missing.
	ends [2]int
	cost engine.Cost
}

func (l *pairList) problem() engine.Problem {
	p := engine.Problem{Metric: engine.Matrix, Sources: l.points[0], Targets: l.points[1], Pairs: make([]engine.Pair, 0, len(l.pairs))}
	for _, pair := range l.pairs {
		if pair.cost != engine.Forbidden() {
			p.Pairs = append(p.Pairs, engine.Pair{Source: p.Sources[pair.ends[0]].ID, Target: p.Targets[pair.ends[1]].ID, Cost: pair.cost})
		}
	}
	return p
}

var pairsUse = use{kind: ofPairs, checkShape: func(*grid, int, int) error { return nil }}

func openPairs(f File, limits Limits) (*pairList, string, error) {
	g, err := openGrid(f, limits, pairsUse)
	if err != nil {
		return nil, "", err
	}
	defer g.close()
	return readPairs(g)
}

func readPairs(g *grid) (*pairList, string, error) {
	c, err := sortColumns(g, false)
	if err != nil {
		return nil, "", err
	}
	columns, err := c.pairColumns()
	c.id = -1
	if err != nil {
		return nil, "", err
	}
	l := &pairList{g: g, points: [2][]engine.Point{{}, {}}, places: [2]map[string]int{{}, {}}}
	seen := map[[2]int]int{}
	for g.numeric = columns[2:]; ; {
		if err := g.advance(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, "", err
		}
		p, err := l.readPair(c, columns)
		if err != nil {
			return nil, "", err
		}
		if p.ends[0] < 0 || p.ends[1] < 0 {
			continue
		}
		if at, twice := seen[p.ends]; twice {
			return nil, "", g.refuse(engine.DuplicateID, "the pair %.40q, %.40q is also on %s %d; give each pair one cost", g.text(columns[0]), g.text(columns[1]), g.unit, at)
		}
		l.pairs, seen[p.ends] = append(l.pairs, p), g.at
	}
	for _, points := range l.points {
		l.noteLookalikes(points)
	}
	err = g.settle()
	return l, c.describe(columns,
		fmt.Sprintf("%s of %s and %s", plural(len(l.pairs), "pair"), plural(len(l.points[0]), "source"), plural(len(l.points[1]), "target")),
		fmt.Sprintf("source, target and cost: columns %s, %s and %s", g.label(columns[0]), g.label(columns[1]), g.label(columns[2]))), err
}

func (l *pairList) readPair(c *columns, columns []int) (p pair, err error) {
	// A pair, and the record that it has been seen, take the memory of eight numbers.
	if err := c.keep(8); err != nil {
		return p, err
	}
	if p.cost, err = c.readCost(columns[2]); err != nil {
		return p, err
	}
	if source := c.text(columns[0]); c.text(columns[1]) == "" && isSummary(source) {
		return p, c.refuseCell(columns[0], engine.InvalidRequest, "%.40q looks like a summary of the rows above; remove the row", source)
	}
	for side, column := range columns[:2] {
		id := c.idText(column)
		if id == "" && c.SkipIncomplete {
			p.ends[side] = -1 // The other end is a point all the same.
			continue
		}
		if id == "" {
			return p, c.refuseCell(column, engine.InvalidRequest, "the ID is empty; give one, or leave out such pairs with --skip-incomplete")
		}
		if err := c.checkID(column, id); err != nil {
			return p, err
		}
		p.ends[side] = l.place(side, id)
		if err := c.checkPoints(len(l.points[side])); err != nil {
			return p, err
		}
	}
	return p, nil
}

// place finds a point, or adds it.
func (l *pairList) place(side int, id string) int {
	if place, known := l.places[side][spellingIn(l.places[side], id)]; known {
		return place
	}
	id = strings.Clone(id) // A cell shares its memory with the whole line.
	place := len(l.points[side])
	l.places[side][id] = place
	l.points[side] = append(l.points[side], engine.Point{ID: id})
	return place
}

// noteLookalikes notes two IDs that may be one, typed in two ways. A long list was
// not typed, and has such IDs by chance.
func (l *pairList) noteLookalikes(points []engine.Point) {
	const long = 10_000
	if len(points) > long {
		return
	}
	seen := map[string]string{}
	for _, p := range points {
		folded := strings.TrimRight(strings.ToLower(norm.NFKC.String(p.ID)), ".")
		if first, twice := seen[folded]; twice {
			l.g.note(fmt.Sprintf("warning: %.40q and %.40q are taken for two points", first, p.ID))
			return
		}
		seen[folded] = p.ID
	}
}

// pairRoles are the columns of a list of pairs.
var pairRoles = [3]struct {
	flag  string
	named func(title) bool
}{
	{"--source-column", func(t title) bool { return t.namesEnd(sourceNames) }},
	{"--target-column", func(t title) bool { return t.namesEnd(targetNames) }},
	{"--cost-column", func(t title) bool { return t.mentions(costNames) }},
}

// pairColumns returns the columns of source, target and cost: by their flags, then
// by name where the names tell, and otherwise in that order.
func (c *columns) pairColumns() ([]int, error) {
	// A column named id is set aside only if there are three without it.
	others := slices.Clone(c.rest)
	if len(others) < len(pairRoles) {
		others = c.where(func(column int) bool { return c.isUnclaimed(column) || column == c.id && !c.isIndex(column) })
	}
	width := len(others)
	found := []int{-1, -1, -1}
	take := func(role, column int) {
		found[role] = column
		others = slices.DeleteFunc(others, func(other int) bool { return other == column })
	}
	for role, given := range []string{c.Source, c.Target, c.Cost} {
		if given == "" || given == auto {
			continue
		}
		column, err := c.find(pairRoles[role].flag, given)
		if err != nil {
			return nil, err
		}
		if slices.Contains(found, column) {
			return nil, c.refuseCell(column, engine.InvalidRequest, "the flags choose this column twice; give the source, the target and the cost a column each")
		}
		take(role, column)
	}
	for role, r := range pairRoles {
		named := slices.DeleteFunc(slices.Clone(others), func(column int) bool { return !r.named(c.title(column)) })
		if found[role] >= 0 || len(named) == 0 {
			continue
		}
		if len(named) > 1 {
			return nil, c.refuseCell(named[1], engine.InvalidRequest, "this and column %s seem to hold the same part of a pair; give %s %s or %[2]s %[4]s", c.label(named[0]), r.flag, c.reference(named[0]), c.reference(named[1]))
		}
		take(role, named[0])
	}
	if !slices.Contains(found, -1) {
		return found, nil
	}
	var inOrder []string
	for role, r := range pairRoles {
		if found[role] < 0 && len(others) > 0 {
			take(role, others[0])
			inOrder = append(inOrder, r.flag+" "+c.reference(found[role]))
		}
	}
	switch {
	case slices.Contains(found, -1):
		return nil, c.refuse(engine.DimensionMismatch, "a list of pairs has a source, a target and a cost, and this has %s", plural(width, "column"))
	case len(others) > 0:
		return nil, c.refuse(engine.DimensionMismatch, "a list of pairs has a source, a target and a cost, and this has %d columns; choose them, as in %s", width, strings.Join(inOrder, " "))
	case c.Cost == "" && c.title(found[2]).isUnlikeCost():
		return nil, c.refuseCell(found[2], engine.InvalidRequest, "this would be the cost, but its name suggests IDs or times; give --cost-column %s if it is the cost, or else name another", c.reference(found[2]))
	}
	return found, nil
}

// isUnlikeCost is true of "rider" and "timestamp". The time of a pair is a duration.
func (t title) isUnlikeCost() bool {
	if t.mentions(costNames) || t.String() == "time" {
		return false
	}
	return t.isTime() || t.isID() || t.mayBeID()
}

// namesEnd is true of "source" and "from_id", given the words for sources.
func (t title) namesEnd(v vocabulary) bool {
	return t.is(v) || len(t) == 2 && t.startsIn(v) && (t.isID() || t.mayBeID())
}

// weigh gives weights to one side, by ID. Rows without IDs are numbered from 0.
func (l *pairList) weigh(side int, f File, limits Limits) (note string, err error) {
	c, weights, err := openWeights(f, limits)
	if err != nil {
		return "", err
	}
	for row, w := range weights {
		id := cmp.Or(w.ID, strconv.Itoa(row))
		place := l.place(side, id)
		l.points[side][place].Weight, l.points[side][place].Penalty = cmp.Or(w.Weight, new(1.0)), w.Penalty
	}
	if i := slices.IndexFunc(l.points[side], func(p engine.Point) bool { return p.Weight == nil }); i >= 0 {
		return "", wire.Errorf(engine.UnknownID, "%s has no weight for %.40q, which is in %s; use the same IDs in both, and give the sources' weights first", c.name, l.points[side][i].ID, l.g.name)
	}
	return c.describe(c.rest, fmt.Sprintf("weights of %s, matched by ID", plural(len(weights), "point"))), nil
}
