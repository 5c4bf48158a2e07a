// Package parquetfile reads a Parquet file as rows of cells. A list of numbers,
// such as an embedding, becomes one cell for each of its elements.
package parquetfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/parquet-go/parquet-go"
)

// ErrTooLarge means that the file unpacks to more bytes than Open was to allow.
var ErrTooLarge = errors.New("the Parquet data is too large")

// ErrNotNumber means that a cell holds something else, such as text or a date.
var ErrNotNumber = errors.New("is not a number")

// maxWidth bounds the cells of a row, whose names cost memory before any limit
// of the caller's can be applied.
const maxWidth = 1 << 20

// Table is an open file, at one of its rows.
type Table struct {
	// Names has a name for each cell of a row. A field of a struct is called
	// "struct.field", and the elements of a list "list[0]", "list[1]" and so on.
	Names []string
	Rows  int64

	file    *parquet.File
	columns []*column
	cells   []cell
	read    int64
}

// cell is a column, or one element of a column of lists.
type cell struct {
	*column
	element int
}

// Open checks the file, and refuses it if it unpacks to more than maxBytes. A
// maxBytes of 0 is no limit.
func Open(data []byte, maxBytes int64) (t *Table, err error) {
	defer asDamage(&err)
	if data, err = checkFooter(data); err != nil {
		return nil, damaged(err)
	}
	reader := bytes.NewReader(data)
	file, err := parquet.OpenFile(reader, int64(len(data)), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return nil, damaged(err)
	}
	if data, err = checkPages(file, data, maxBytes); err != nil {
		return nil, err
	}
	reader.Reset(data)
	t = &Table{file: file}
	for _, group := range file.RowGroups() {
		t.Rows += group.NumRows()
	}
	for _, field := range file.Root().Columns() {
		if err := t.add(file, field); err != nil {
			return nil, err
		}
	}
	return t, nil
}

// add makes the cells of a field of the schema.
func (t *Table) add(file *parquet.File, field *parquet.Column) error {
	if isStruct(field) {
		for _, inner := range field.Columns() {
			if err := t.add(file, inner); err != nil {
				return err
			}
		}
		return nil
	}
	name := strings.ToValidUTF8(strings.Join(field.Path(), "."), "\ufffd")
	c, err := newColumn(file, field)
	switch {
	case err != nil:
		return err
	case len(t.cells)+c.length >= maxWidth:
		return errors.New("a row has over a million values; write one row for each point")
	case c.values != nil:
		t.columns = append(t.columns, c)
	}
	if c.length == 0 {
		t.Names, t.cells = append(t.Names, name), append(t.cells, cell{c, 0})
	}
	for i := range c.length {
		t.Names, t.cells = append(t.Names, fmt.Sprintf("%s[%d]", name, i)), append(t.cells, cell{c, i})
	}
	return nil
}

// Next moves to the next row, or returns io.EOF.
func (t *Table) Next() (err error) {
	defer asDamage(&err)
	ended := t.read >= t.Rows
	for _, c := range t.columns {
		switch err := c.nextRow(); {
		case err != nil && !errors.Is(err, io.EOF):
			return damaged(err)
		case ended != (err != nil):
			return damaged(errors.New("a column has another number of rows than the footer says"))
		case !ended && c.check != nil && !c.value.IsNull():
			if err := c.check(c.value); err != nil {
				return err
			}
		}
	}
	if ended {
		return io.EOF
	}
	t.read++
	return nil
}

// Number returns a cell as the nearest float64. A null is NaN.
func (t *Table) Number(i int) (float64, error) {
	switch c := t.cells[i]; {
	case c.values == nil:
		return 0, ErrNotNumber
	case c.length == 0 && c.value.IsNull(), c.length > 0 && len(c.list) == 0:
		return math.NaN(), nil
	case c.length > 0 && len(c.list) != c.length:
		return 0, fmt.Errorf("the list has %d numbers and the first has %d", len(c.list), c.length)
	case c.length > 0:
		return c.list[c.element], nil
	case c.number == nil:
		return 0, ErrNotNumber
	default:
		return c.number(c.value), nil
	}
}

// Text returns a cell as CSV would hold it. A null is empty. It is exact even
// for an integer that a float64 cannot hold, so it serves as an ID.
func (t *Table) Text(i int) string {
	switch c := t.cells[i]; {
	case c.values == nil:
		return "(nested data)"
	case c.element == 0 && len(c.list) > 0 && len(c.list) != c.length:
		// The first cell holds all of a list that does not fit, so that it cannot pass for a number.
		return fmt.Sprint(c.list)
	case c.length > 0 && c.element < len(c.list):
		return formatFloat(c.list[c.element])
	case c.length > 0 || c.value.IsNull():
		return ""
	default:
		return c.text(c.value)
	}
}

func damaged(cause any) error {
	return fmt.Errorf("the Parquet data is damaged or cut short (%.200v); save or copy the file again", cause)
}

// asDamage turns a panic into an error. The library panics on some damaged
// files, such as one whose dictionary lacks an entry that a page uses.
func asDamage(err *error) {
	if cause := recover(); cause != nil {
		*err = damaged(cause)
	}
}
