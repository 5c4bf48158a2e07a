package input

import (
	"io"
	"os"
	"syscall"

	"github.com/otnode/otnode/internal/cli/input/arrayfile"
)

// arrayRows are the rows of a .npy or IDX file.
type arrayRows struct {
	g     *grid
	array *arrayfile.Array
}

func (g *grid) startArray() error {
	counted := &boundedReader{r: g}
	header, err := arrayfile.ReadHeader(counted)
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
	a, err := g.readArray(header, counted.read)
	if err != nil {
		return placed(g.name, err)
	}
	g.rows, g.width, g.unit, g.shape = arrayRows{g, a}, header.Columns, "row", header.Shape
	g.notes = append(g.notes, header.String())
	return nil
}

// readArray reads the data, which starts at an offset. A large cost matrix is
// mapped into memory instead, since its rows go to the engine as they are, and
// copying them would take about as long as the solve. The mapping is kept until
// the command ends.
func (g *grid) readArray(header arrayfile.Header, offset int64) (*arrayfile.Array, error) {
	const large = 1 << 20
	file, isFile := g.stored.(*os.File)
	isPlain := isFile && file != os.Stdin && !g.packed && g.size == offset+header.Bytes()
	if isPlain && g.use.kind == ofCosts && g.size >= large {
		data, err := syscall.Mmap(int(file.Fd()), 0, int(g.size), syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE)
		if err == nil {
			return header.With(data[offset:]), nil
		}
	}
	return header.Read(g, g.size)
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
