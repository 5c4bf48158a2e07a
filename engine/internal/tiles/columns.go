package tiles

import (
	"sync"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/parallel"
)

// Columns is some rounded points of one side, which points of the other can search.
type Columns struct {
	screen *Screen
	grid   *grid
	groups []group
	// places is by slot.
	places []place
}

// group holds the points that share a centre.
type group struct {
	panels []*panel
	vacant []place
}

type panel struct {
	kernel.ColumnTerms
	codes []int8
	// slots is zero for a vacant column.
	slots [kernel.CodeColumns]int32
}

type place struct {
	panel         *panel
	group, column int32
}

// put rounds some points, and gives each a column in place of any that it had.
func (c *Columns) put(vertices []graph.Vertex) {
	points, g := c.screen.points, c.grid
	// Threads take the vertices in turn, so a vertex must not be there twice.
	var distinct []graph.Vertex
	for _, v := range vertices {
		c.places = graph.Extend(c.places, v.Slot()+1, place{})
		c.vacate(&c.places[v.Slot()])
	}
	for _, v := range vertices {
		if at := &c.places[v.Slot()]; at.group != waiting && points.Position(v).Dims() > 0 {
			at.group = waiting
			distinct = append(distinct, v)
		}
	}
	var mutex sync.Mutex
	parallel.Ranges(points.Pacer(), len(distinct), 8*g.dims, func(lo, hi int) {
		r := rounded{codes: make([]int8, g.codes)}
		for i, v := range distinct[lo:hi] {
			if i%16 == 0 {
				points.Pacer().Checkpoint()
			}
			g.locate(&r, points.Position(v))
			mutex.Lock()
			at := c.occupy(r.group)
			mutex.Unlock()
			c.places[v.Slot()] = at
			at.panel.slots[at.column] = int32(v.Slot())
			g.setColumn(at.panel, int(at.column), &r)
		}
	})
}

// waiting is the group of a point that put is about to place.
const waiting = -1

func (c *Columns) vacate(at *place) {
	if at.panel != nil {
		at.panel.slots[at.column] = 0
		c.groups[at.group].vacant = append(c.groups[at.group].vacant, *at)
	}
	*at = place{}
}

// occupy returns a vacant column of a group.
func (c *Columns) occupy(index int) place {
	g := &c.groups[index]
	if len(g.vacant) == 0 {
		p := &panel{codes: make([]int8, c.grid.codes*kernel.CodeColumns)}
		p.Offsets = make([][kernel.CodeColumns]float64, len(c.groups))
		g.panels = append(g.panels, p)
		for column := int32(kernel.CodeColumns) - 1; column >= 0; column-- {
			g.vacant = append(g.vacant, place{p, int32(index), column})
		}
	}
	at := g.vacant[len(g.vacant)-1]
	g.vacant = g.vacant[:len(g.vacant)-1]
	return at
}
