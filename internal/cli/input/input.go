// Package input reads the files that people give to commands: tables of points,
// weights and costs, problems, and streams of updates. It reads a file rightly,
// with a note of what it took as what, or refuses it with an *engine.Error that
// gives the place and the fix.
//
// Each format becomes a grid of cells, and the meaning of the columns is then
// settled in one way for all of them. Files are read as streams, so a limit
// stops a reader before it holds too much.
package input

import (
	"io"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

const (
	// Stdin is the path that stands for standard input.
	Stdin = "-"
	// None, in place of a column, says that the file has no such column.
	None = "none"
	// All, as the only coordinate, stands for every column that is not the IDs,
	// the weights or ignored, whatever it looks like.
	All = "all"
	// NoHeader, in place of a line, says that no line names the columns.
	NoHeader = -1
)

// Limits stop a reader before it holds too much. A zero field is no limit.
type Limits struct {
	engine.Limits
	// FileBytes bounds a problem or a table once unpacked, and LineBytes one of
	// a table's rows or a line of updates.
	FileBytes, LineBytes int64
}

// File names a file and settles what its content may leave open. A zero field
// is found from the content.
type File struct {
	Path string

	// Encoding is a name from the WHATWG Encoding Standard.
	Encoding string
	// Separator is ',', ';', '\t', '|', or ' ' for any run of spaces and tabs.
	Separator byte
	// Decimal is '.' or ','. Giving it also allows thousands to be grouped.
	Decimal byte
	// Header is the line that names the columns, or NoHeader.
	Header int
	// SharedHeader says that Header was given for several files at once. It may
	// have been meant for another, so it cannot overrule what is plain in this one.
	SharedHeader bool

	// Sheet names a sheet of a workbook, and Array an array of an .npz.
	Sheet, Array string

	// A column is given by its name, or else by its number from 1. Coordinates
	// and Ignore also take a range, FIRST:LAST.
	ID, Weight          string
	Coordinates, Ignore []string
	// Source, Target and Cost are the columns of a list of pairs.
	Source, Target, Cost string
	// Penalties says that a column named penalty holds each point's.
	Penalties bool
	// SkipIncomplete leaves out the points of a table that lack a cell that is used.
	// Among costs it forbids the pairs that have none, and keeps every point.
	SkipIncomplete bool

	// Given holds the flags that set the fields above, as they were typed, so that
	// advice about another file can repeat them.
	Given map[string]string

	// Watch, unless nil, is given the file's bytes as they are stored, and their
	// number if that is known. It returns the reader to use in their place.
	Watch func(name string, size int64, r io.Reader) io.Reader
}

// placed puts a place before an error. One that has no code is a fault in the
// input too, such as a failed read.
func placed(place string, err error) error {
	code := wire.CodeOf(err)
	if code == wire.Internal {
		code = engine.InvalidRequest
	}
	return wire.Errorf(code, "%s: %v", place, err)
}

func over[T int | int64](value, limit T) bool { return limit > 0 && value > limit }
