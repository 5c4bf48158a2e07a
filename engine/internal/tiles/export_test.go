package tiles

import (
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// Bounds gives visit the screen's bound on the norm between v and each column. Under
// graph.Length, the bound is on its square.
func (c *Columns) Bounds(v graph.Vertex, visit func(slot int32, bound float64)) {
	g := c.grid
	r := rounded{codes: make([]int8, g.codes, kernel.CodeRows*g.codes)}
	g.locate(&r, c.screen.points.Position(v))
	for index, group := range c.groups {
		var terms kernel.RowTerms
		g.setRow(&terms, &r, index)
		for _, p := range group.panels {
			var sums kernel.Sums
			g.multiply(&sums, r.codes, p, &[kernel.CodeRows]int32{r.total})
			for j, slot := range p.slots {
				if slot != 0 {
					visit(slot, p.Bound(&terms, j, sums[0][j]))
				}
			}
		}
	}
}
