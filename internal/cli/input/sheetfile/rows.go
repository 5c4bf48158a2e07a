package sheetfile

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// The size of a sheet.
const (
	maxRows    = 1 << 20
	maxColumns = 1 << 14
)

// Row is a row that the file stores. Rows that are empty may be left out.
type Row struct {
	// Number counts from 1.
	Number int
	Hidden bool
	// Cells ends with the last that holds something. A number has every stored
	// digit, a boolean is 0 or 1, and a formula is its saved result.
	Cells []string
}

// Rows reads a sheet from the top.
type Rows struct {
	book    *Book
	decoder *xml.Decoder
	last    int
	// ended is set once the sheet has said that it has no more rows.
	ended bool
}

// Rows opens a sheet.
func (b *Book) Rows(sheet Sheet) (*Rows, error) {
	decoder, err := b.openXML(sheet.part)
	return &Rows{book: b, decoder: decoder}, err
}

// Next returns the next row. It returns io.EOF only at the true end of the sheet.
func (r *Rows) Next() (Row, error) {
	for !r.ended {
		token, err := r.token()
		if err != nil {
			return Row{}, err
		}
		if start, ok := token.(xml.StartElement); ok && start.Name.Local == "row" {
			return r.readRow(start)
		}
		r.ended = ends(token, "sheetData") || ends(token, "worksheet")
	}
	return Row{}, io.EOF
}

func (r *Rows) token() (xml.Token, error) {
	token, err := r.decoder.Token()
	if errors.Is(err, io.EOF) {
		return nil, errors.New("the sheet ends too soon")
	}
	return token, err
}

func (r *Rows) readRow(start xml.StartElement) (Row, error) {
	written := cmp.Or(attribute(start, "r"), strconv.Itoa(r.last+1))
	number, err := strconv.Atoi(written)
	if err != nil || number <= r.last || number > maxRows {
		return Row{}, fmt.Errorf("row %.20q cannot follow row %d", written, r.last)
	}
	r.last = number
	row := Row{Number: number, Hidden: isTrue(attribute(start, "hidden"))}
	for column := -1; ; {
		token, err := r.token()
		if err != nil || ends(token, "row") {
			return row, err
		}
		cell, ok := token.(xml.StartElement)
		if !ok || cell.Name.Local != "c" {
			continue
		}
		column = columnOf(attribute(cell, "r"), column+1)
		text, err := r.readCell(cell)
		switch {
		case err != nil:
			return Row{}, err
		case text == "":
			continue
		case column >= maxColumns || column < len(row.Cells) && row.Cells[column] != "":
			return Row{}, fmt.Errorf("the cell %.20q is out of place", attribute(cell, "r"))
		}
		for len(row.Cells) <= column {
			row.Cells = append(row.Cells, "")
		}
		row.Cells[column] = text
	}
}

// columnOf gives the column, from 0, of a place such as AB12. A cell need not
// give its place, and is then the next.
func columnOf(place string, next int) int {
	number := 0
	for _, letter := range strings.ToUpper(place) {
		if 'A' <= letter && letter <= 'Z' && number <= maxColumns {
			number = 26*number + int(letter-'A') + 1
		}
	}
	if number == 0 {
		return next
	}
	return number - 1
}

func (r *Rows) readCell(start xml.StartElement) (string, error) {
	value, err := r.readValue()
	if err != nil || value == "" {
		return "", err
	}
	b := r.book
	switch attribute(start, "t") {
	case "s":
		index, err := strconv.Atoi(strings.TrimSpace(value))
		if err != nil || index < 0 || index >= len(b.texts) {
			return "", fmt.Errorf("the text of the cell %.20q is missing", attribute(start, "r"))
		}
		return b.texts[index], nil
	case "", "n":
		style, _ := strconv.Atoi(attribute(start, "s")) // Anything else is the first style.
		if 0 <= style && style < len(b.isTime) && b.isTime[style] {
			return b.timeText(strings.TrimSpace(value)), nil
		}
	}
	return value, nil
}

// readValue reads to the end of a cell.
func (r *Rows) readValue() (string, error) {
	var value []byte
	inValue := false
	for {
		token, err := r.token()
		if err != nil || ends(token, "c") {
			return string(value), err
		}
		switch token := token.(type) {
		case xml.CharData:
			if inValue {
				value = append(value, token...)
			}
		case xml.EndElement:
			inValue = false
		case xml.StartElement:
			inValue = token.Name.Local == "v"
			if token.Name.Local == "is" {
				var inline richText
				if err := r.decoder.DecodeElement(&inline, &token); err != nil {
					return "", err
				}
				value = []byte(inline.String())
			}
		}
	}
}

func ends(token xml.Token, name string) bool {
	end, ok := token.(xml.EndElement)
	return ok && end.Name.Local == name
}

func attribute(element xml.StartElement, name string) string {
	for _, a := range element.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
