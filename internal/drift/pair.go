package drift

import (
	"slices"
	"strconv"
)

// This file pairs the columns of two tables.

// pairColumns returns, for each column, its place in each table, or -1 where it has none.
func pairColumns(tables []Table) (pairs [][]int) {
	byPlace := slices.ContainsFunc(tables, func(t Table) bool { return t.ByPlace })
	type key struct {
		name string
		// count tells apart the columns that have one name.
		count int
	}
	found := map[key]int{}
	for side, t := range tables {
		counts := map[string]int{}
		for place, column := range t.Columns {
			name := column.key()
			if byPlace && column.Use <= Chosen {
				name = ""
			}
			k := key{name, counts[name]}
			counts[name]++
			if _, ok := found[k]; !ok {
				found[k] = len(pairs)
				pairs = append(pairs, slices.Repeat([]int{-1}, len(tables)))
			}
			pairs[found[k]][side] = place
		}
	}
	return pairs
}

// matchVectors pairs a table's only vector with the other's, whatever their names. If the
// other has none, as an array has not, it spreads the vector over columns, to be paired in order.
func matchVectors(tables []Table) {
	vectors := [2][]int{tables[0].vectorColumns(), tables[1].vectorColumns()}
	for side := range tables {
		t, other := &tables[side], tables[1-side]
		if len(vectors[side]) != 1 {
			continue
		}
		place := vectors[side][0]
		t.Columns = slices.Clone(t.Columns)
		sameName := func(c Column) bool { return c.key() == t.Columns[place].key() }
		switch {
		case !other.ByPlace && slices.ContainsFunc(other.Columns, sameName):
		case len(vectors[1-side]) == 1:
			t.Columns[place].Key = other.Columns[vectors[1-side][0]].key()
		case len(vectors[1-side]) == 0:
			t.spread(place)
		}
	}
}

// vectorAt returns the first vector in a column, or nil.
func (t *Table) vectorAt(place int) []float64 {
	for _, row := range t.Rows {
		if row.Cells[place] != nil {
			vector, _ := row.Cells[place].([]float64)
			return vector
		}
	}
	return nil
}

func (t *Table) vectorColumns() []int {
	return slices.DeleteFunc(indices(len(t.Columns)), func(place int) bool { return t.vectorAt(place) == nil })
}

// spread gives each coordinate of a vector a column, and sets the other columns aside.
func (t *Table) spread(place int) {
	width := len(t.vectorAt(place))
	for i := range t.Columns {
		t.Columns[i].Use = max(t.Columns[i].Use, Aside)
	}
	t.Columns = slices.Delete(t.Columns, place, place+1)
	for axis := range width {
		t.Columns = append(t.Columns, Column{Name: strconv.Itoa(axis)})
	}
	t.ByPlace = true
	t.Rows = slices.Clone(t.Rows)
	for i, row := range t.Rows {
		coordinates := make([]any, width)
		if vector, _ := row.Cells[place].([]float64); len(vector) == width {
			for axis, x := range vector {
				coordinates[axis] = x
			}
		}
		t.Rows[i].Cells = slices.Concat(row.Cells[:place], row.Cells[place+1:], coordinates)
	}
}
