package input

import (
	"io"

	"github.com/otnode/otnode/internal/cli/input/arrayfile"
)

// arrayRows are the rows of a .npy or IDX file.
type arrayRows struct {
	g     *grid
	array *arrayfile.Array
}

func (g *grid) startArray() error {
	header, err := arrayfile.ReadHeader(g)
	if err != nil {
		return placed(g.name, err)
	}
	if err := g.use.checkShape(g, header.Rows, header.Columns); err != nil {
		return err
	}
	if over(header.Bytes(), g.limits.FileBytes) {
		return placed(g.name, tooLarge(g.limits.FileBytes))
	}
	// An array with no rows still costs memory for its columns.
	if err := g.checkMemory(int64(max(header.Rows, 1)) * int64(header.Columns)); err != nil {
		return err
	}
	a, err := header.Read(g, g.size)
	if err != nil {
		return placed(g.name, err)
	}
	g.rows, g.width, g.unit, g.shape = arrayRows{g, a}, header.Columns, "row", header.Shape
	g.notes = append(g.notes, header.String())
	return nil
}

func (a arrayRows) advance() error {
	if a.g.at == a.array.Rows {
		return io.EOF
	}
	a.g.at++
	return nil
}

func (a arrayRows) text(column int) string { return a.array.Text(a.g.at-1, column) }

func (a arrayRows) number(column int) (float64, error) { return a.array.Number(a.g.at-1, column), nil }

func (a arrayRows) settle() error { return nil }
