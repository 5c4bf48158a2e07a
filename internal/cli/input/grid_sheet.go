package input

import (
	"archive/zip"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/input/sheetfile"
)

// startSheet reads a sheet of an .xlsx workbook as the CSV that it would be
// saved as, with every digit. So titles, headers and totals follow the same rules.
func (g *grid) startSheet(archive *zip.Reader) error {
	if err := g.checkArchive(archive); err != nil {
		return err
	}
	book, err := sheetfile.Open(archive)
	if err != nil {
		return g.refuseDamagedZip(err)
	}
	var names []string
	for _, sheet := range book.Sheets {
		if sheet.Name == g.Sheet || !sheet.Hidden && !isEmpty(book, sheet) {
			names = append(names, sheet.Name)
		}
	}
	if len(names) == 0 {
		return g.refuse(engine.InvalidRequest, "the workbook is empty; a side with no points still needs a header, such as id, x, y")
	}
	name, err := g.choosePart("sheet", g.Sheet, names)
	if err != nil {
		return err
	}
	chosen := slices.IndexFunc(book.Sheets, func(sheet sheetfile.Sheet) bool { return sheet.Name == name })
	rows, err := book.Rows(book.Sheets[chosen])
	if err != nil {
		return g.refuseDamagedZip(err)
	}
	sheet := &sheetReader{g: g, rows: rows}
	sheet.csv = csv.NewWriter(&sheet.text)
	g.readFrom(&boundedReader{r: sheet, limit: g.limits.FileBytes})
	// The flags for text may have been meant for another file.
	g.Separator, g.Decimal, g.decoded, g.unit, g.isSheet = ',', 0, true, "row", true
	return g.startText()
}

// checkArchive checks sizes and checksums, so that damage is found before a row is used.
func (g *grid) checkArchive(archive *zip.Reader) error {
	total := 0.0
	for _, f := range archive.File {
		total += float64(f.UncompressedSize64)
		if over(int64(min(total, math.MaxInt64/2)), g.limits.FileBytes) {
			return placed(g.name, tooLarge(g.limits.FileBytes))
		}
	}
	for _, f := range archive.File {
		r, err := f.Open()
		if err == nil {
			_, err = io.Copy(io.Discard, r) // It stops at the size that the archive states.
		}
		if err != nil {
			return g.refuseDamagedZip(err)
		}
	}
	return nil
}

// isEmpty is false of a damaged sheet, so that another is not read in its place.
func isEmpty(book *sheetfile.Book, sheet sheetfile.Sheet) bool {
	rows, err := book.Rows(sheet)
	var row sheetfile.Row
	for err == nil && len(row.Cells) == 0 {
		row, err = rows.Next()
	}
	return errors.Is(err, io.EOF)
}

// sheetReader gives a sheet as CSV, with a line for each row.
type sheetReader struct {
	g    *grid
	rows *sheetfile.Rows
	// lines counts those written so far.
	lines int
	text  bytes.Buffer
	csv   *csv.Writer
}

func (s *sheetReader) Read(p []byte) (int, error) {
	if s.text.Len() == 0 {
		if err := s.writeRow(); err != nil {
			return 0, err
		}
	}
	return s.text.Read(p)
}

var controls = strings.NewReplacer("\r\n", " ", "\n", " ", "\r", " ", "\x00", " ")

func (s *sheetReader) writeRow() error {
	row, err := s.rows.Next()
	if errors.Is(err, io.EOF) {
		return err
	} else if err != nil {
		return fmt.Errorf("the sheet is damaged or cut short (%.200s); save the workbook again", err.Error())
	}
	if row.Hidden {
		s.g.note("hidden rows included")
	}
	// Many cells may share one long text, which the file holds once.
	size := 0
	for column, cell := range row.Cells {
		size += len(cell)
		if over(int64(size), s.g.limits.LineBytes) {
			return longLine("this row", s.g.limits.LineBytes)
		}
		row.Cells[column] = controls.Replace(cell)
	}
	s.text.WriteString(strings.Repeat("\n", row.Number-s.lines-1))
	s.lines = row.Number
	err = s.csv.Write(row.Cells)
	s.csv.Flush()
	return err
}
