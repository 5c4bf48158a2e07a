package input

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// weigh gives weights to one side of a matrix: by ID if both files have IDs, and
// otherwise in order.
func weigh(points []engine.Point, f File, limits Limits, matrix, axis string) (note string, err error) {
	c, weights, err := openWeights(f, limits)
	if err != nil {
		return "", err
	}
	if len(weights) != len(points) {
		return "", wire.Errorf(engine.DimensionMismatch, "%s has %d weights and %s has %d %s of costs; give the sources' weights first, and one for each row", c.name, len(weights), matrix, len(points), axis)
	}
	byID := map[string]*engine.Point{}
	for i, w := range weights {
		byID[w.ID] = &weights[i]
	}
	weightOf := func(id string) *engine.Point { return byID[spellingIn(byID, id)] }
	missing := slices.IndexFunc(points, func(p engine.Point) bool { return p.ID == "" || weightOf(p.ID) == nil })
	how := "by ID"
	switch {
	case missing < 0:
		for i := range points {
			w := weightOf(points[i].ID)
			points[i].Weight, points[i].Penalty = w.Weight, w.Penalty
		}
	case numbered(points):
		copy(points, weights)
		how = "in order"
	case numbered(weights):
		for i := range points {
			points[i].Weight, points[i].Penalty = weights[i].Weight, weights[i].Penalty
		}
		how = "in order"
	default:
		return "", wire.Errorf(engine.UnknownID, "%s has no weight for %.40q, one of the %s of %s; use the same IDs in both, or take the weights in order with --id-column none", c.name, points[missing].ID, axis, matrix)
	}
	return c.describe(c.rest, fmt.Sprintf("weights of %d %s, matched %s", len(points), axis, how)), nil
}

// spellingIn returns an ID as another file spells it, or else as it is. macOS
// writes an accent apart from its letter, and pandas writes 7 as 7.0 in a column
// that has an empty cell.
func spellingIn[T any](known map[string]T, id string) string {
	if _, found := known[id]; found {
		return id
	}
	spellings := []string{norm.NFC.String(id), norm.NFD.String(id)}
	if whole := strings.TrimSuffix(id, ".0"); strings.Trim(whole, "0123456789") == "" {
		spellings = append(spellings, whole, whole+".0")
	}
	for _, spelling := range spellings {
		if _, found := known[spelling]; found {
			return spelling
		}
	}
	return id
}

var weightsUse = use{kind: ofWeights, checkShape: checkMatrixShape}

func openWeights(f File, limits Limits) (*columns, []engine.Point, error) {
	g, err := openGrid(f, limits, weightsUse)
	if err != nil {
		return nil, nil, err
	}
	defer g.close()
	return readWeights(g)
}

// readWeights reads a column of weights, or one row of them with no header.
func readWeights(g *grid) (*columns, []engine.Point, error) {
	c, err := sortColumns(g, true)
	if err != nil {
		return nil, nil, err
	}
	if c.weight < 0 {
		c.takeNamedIDs()
	}
	named := slices.DeleteFunc(slices.Clone(c.rest), func(column int) bool { return !c.title(column).is(weightNames) })
	switch {
	case c.weight >= 0:
		c.rest = nil
	case len(c.rest) == 1:
		c.weight, c.rest = c.rest[0], nil
	case len(c.rest) == 2 && len(named) == 1 && c.id < 0 && g.ID == "":
		return nil, nil, g.refuse(engine.InvalidRequest, "no column is named id or weight; give --id-column %s, or take the weights in order with --weight-column %s", g.reference(c.rest[0]+c.rest[1]-named[0]), g.reference(named[0]))
	case len(c.rest) == 0 && c.penalty >= 0:
		// The file gives only penalties, and the weights are 1.
	case len(c.rest) == 0:
		return nil, nil, g.refuse(engine.InvalidRequest, "there are no weights; add a column named weight")
	case g.header != nil || c.id >= 0:
		return nil, nil, g.refuse(engine.InvalidRequest, "no column is named weight; choose one, as in --weight-column %s", g.reference(append(named, c.rest[len(c.rest)-1])[0]))
	}
	var across []engine.Point
	points, err := c.readRows(0, func(*engine.Point) error {
		if across != nil {
			return g.refuse(engine.InvalidRequest, "there are %d columns and no header; choose one, as in --weight-column %d", g.width, g.width)
		}
		for _, column := range c.rest {
			weight, err := c.readWeight(column)
			if err != nil {
				return err
			}
			across = append(across, engine.Point{Weight: weight})
		}
		return nil
	})
	if across != nil {
		points = across
	}
	return c, points, err
}
