package input

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/otnode/otnode/engine"
)

// commonWidth is the width of most rows, among those that a row of numbers has.
// A tie goes to the wider.
func commonWidth(head []headRow) (width int) {
	votes := map[int]int{}
	for _, row := range head {
		if !row.isComment() {
			votes[filled(row.cells)]++
		}
	}
	for _, row := range head {
		if n := filled(row.cells); row.hasValues() && cmp.Or(votes[n]-votes[width], n-width) > 0 {
			width = n
		}
	}
	return width
}

func (r headRow) hasValues() bool { return !r.isComment() && slices.ContainsFunc(r.cells, isValue) }

// findHeader returns the places in head of the header, or -1, and of the first
// row of the body.
func (t *textRows) findHeader(head []headRow) (header, body int, err error) {
	g := t.g
	found, body, err := t.detectHeader(head)
	switch g.at = 0; {
	case g.Header == 0:
		return found, body, err
	case g.SharedHeader && err == nil && (g.Header > 0) != (found >= 0):
		g.at = head[max(found, 0)].number
		return 0, 0, g.refuse(engine.InvalidRequest, "the flag for the header does not seem to be meant for this file; give --header auto, or repeat the flag for each file if it is")
	case g.Header > 0:
		return 0, 1, nil
	}
	if body = slices.IndexFunc(head, headRow.hasValues); body < 0 {
		return 0, 0, g.refuse(engine.InvalidRequest, "no line near the top has a number; give --header auto, or name the separator (--separator)")
	}
	return -1, body, nil
}

// detectHeader is findHeader with no flag to go by.
func (t *textRows) detectHeader(head []headRow) (header, body int, err error) {
	g := t.g
	if g.use.mixed && headsMixedTable(head) {
		return 0, 1, nil
	}
	width := commonWidth(head)
	header, body = -1, len(head)
	for i, row := range head {
		wide := filled(row.cells) >= width
		if row.isComment() || !wide && header < 0 {
			continue // a title, or details of the export
		}
		named := g.namesColumns(row.cells)
		// With no number anywhere, lines like the header are its rows, and are refused as such.
		alike := header >= 0 && width == 0 && !named && filled(row.cells) == filled(head[header].cells)
		if header >= 0 && (alike || row.hasValues() || !wide || g.namesColumns(head[header].cells)) || row.hasValues() && !named {
			body = i
			break
		}
		if header >= 0 && !named && width > 0 && !slices.Contains(head[header].cells[1:], "") && row.number == head[header].number+1 {
			g.at = row.number
			return 0, 0, g.refuse(engine.InvalidRequest, "this line has no numbers, so either it or the one above could be the header; give --header %d, or remove the line", row.number)
		}
		header = i
	}
	if header < 0 {
		return t.findMissingHeader(head, body, width)
	}
	if row := head[header]; !strings.ContainsFunc(row.text, unicode.IsLetter) && !g.namesColumns(row.cells) {
		g.at = row.number
		return 0, 0, g.refuseCell(0, engine.InvalidNumber, "the line has neither numbers nor words; correct it, name the separator (--separator), or give --header %d if it names the columns", row.number)
	}
	return header, header + 1, nil
}

// headsMixedTable reports whether the first line names the columns of a table in which text and
// numbers may stand anywhere. It must be as wide as the next, and have words. If it has numbers
// too, then a word must stand above numbers, or its numbers must rise, as years do.
func headsMixedTable(head []headRow) bool {
	if len(head) < 2 || head[0].isComment() || len(head[0].cells) != len(head[1].cells) {
		return false
	}
	names := head[0].cells
	if !slices.ContainsFunc(names, isText) || slices.Contains(names[1:], "") {
		return false
	}
	var numbers series
	for column, name := range names {
		if x, err := parseNumber(name); err == nil {
			numbers = append(numbers, x)
		}
		holdsText := func(row headRow) bool { return column >= len(row.cells) || isText(row.cells[column]) }
		isFilled := func(row headRow) bool { return !isMissing(row.cells[column]) }
		isWord := isText(name) && strings.ContainsFunc(name, unicode.IsLetter)
		if isWord && !slices.ContainsFunc(head[1:], holdsText) && slices.ContainsFunc(head[1:], isFilled) {
			return true
		}
	}
	countsYears := len(numbers) >= 3 && numbers.regular() && numbers.rises()
	return countsYears || len(numbers) == 0 && commonWidth(head) <= len(names)
}

// findMissingHeader handles a head in which no plain line names the columns.
func (t *textRows) findMissingHeader(head []headRow, body, width int) (int, int, error) {
	g := t.g
	if t.leavesOutIndex(head, body) {
		return body - 1, body, nil
	}
	if first := slices.IndexFunc(head, func(row headRow) bool { return !row.isComment() }); first >= 0 && first < body && !setApart(head, body) {
		if head[first].hasValues() && isValue(head[first].cells[0]) {
			return -1, first, nil // a short row, which is refused in its turn
		}
		g.at = head[first].number
		return 0, 0, g.refuse(engine.InvalidRequest, "this line is too short to name the %d columns below it; give --header none if it is a title, or --separator ';' if the commas are decimal marks", width)
	}
	// numpy.savetxt writes its header as a comment.
	if body > 0 && head[body-1].isComment() && (body == len(head) || filled(head[body-1].cells) == width) && (countValues(head[body-1].cells) == 0 || g.namesColumns(head[body-1].cells)) {
		return body - 1, body, nil
	}
	if body == len(head) {
		return 0, 0, g.refuse(engine.InvalidRequest, "the file holds only comments; a side with no points still needs a header, such as id,x,y")
	}
	row := head[body]
	cells := row.cells[:filled(row.cells)]
	g.at = row.number
	settle := fmt.Sprintf("give --header %d if it names the columns, or --header none if it does not", row.number)
	// An empty first cell is a margin if the cell below it is empty too.
	corner := len(cells) > 0 && cells[0] == "" && (body+1 == len(head) || filled(head[body+1].cells[:min(len(head[body+1].cells), 1)]) > 0)
	switch {
	case corner && counts(cells[1:]):
		return body, body + 1, nil // pandas, with its index
	case len(cells) == 1 && counts(cells):
		g.note(fmt.Sprintf("the 0 on %s %d is a value (else give --header)", g.unit, row.number))
	case g.use.kind == ofImage && counts(cells) && len(cells) < 8:
		// In a small image, a row that counts is likelier than pandas' header.
	case counts(cells) || !corner && len(cells) > 1 && cells[0] == "" && counts(cells[1:]):
		return 0, 0, g.refuseCell(0, engine.InvalidRequest, "this line could be data or the column numbers that pandas writes; %s", settle)
	}
	if err := t.checkTextBesideNumbers(cells); err != nil {
		return 0, 0, err
	}
	if corner {
		return 0, 0, g.refuseCell(0, engine.InvalidNumber, "the cell is empty; fill it, or give --header %d if the line names the columns", row.number)
	}
	return -1, body, nil
}

// checkTextBesideNumbers refuses a first row that could be data with labels, or a
// header with numbers, unless a flag has said what its text is.
func (t *textRows) checkTextBesideNumbers(cells []string) error {
	g := t.g
	if g.use.kind == ofCosts && g.ID == "" && len(cells) == 3 && isText(cells[1]) && !isText(cells[2]) {
		return g.refusePairs()
	}
	if g.use.kind == ofPairs || g.use.mixed || g.Coordinates != nil || g.Ignore != nil {
		return nil
	}
	for column, cell := range cells {
		if !isText(cell) || g.ID == strconv.Itoa(column+1) {
			continue
		}
		fix := fmt.Sprintf("--id-column %d if it is an ID", column+1)
		if g.ID != "" {
			fix = g.ignoring(column) + " to leave the column out"
		}
		return g.refuseCell(column, engine.InvalidNumber, "%.40q is not a number, yet the line has numbers; give %s, or --header %d if the line names the columns", cell, fix, g.at)
	}
	return nil
}

// leavesOutIndex recognises a header with no cell above the rows' labels, as R and
// pandas write it between spaces. The labels must be words, or count the rows.
func (t *textRows) leavesOutIndex(head []headRow, body int) bool {
	if t.separator != ' ' && t.separator != '\t' || body == 0 || body == len(head) {
		return false
	}
	above := head[body-1]
	if above.isComment() || above.number+1 != head[body].number || above.hasValues() && !counts(above.cells) {
		return false
	}
	start := 0
	for i, row := range head[body:] {
		if len(row.cells) != len(above.cells)+1 {
			return false
		}
		if i == 0 && row.cells[0] == "1" {
			start = 1
		}
		if isValue(row.cells[0]) && row.cells[0] != strconv.Itoa(start+i) {
			return false
		}
	}
	return true
}

// setApart reports whether an empty line parts the body from words above it.
func setApart(head []headRow, body int) bool {
	return body < len(head) && head[body].number > head[body-1].number+1 && !slices.ContainsFunc(head[:body], headRow.hasValues)
}

// counts reports whether cells are 0, 1, 2..., as pandas labels what has no names.
func counts(cells []string) bool {
	for i, cell := range cells {
		if cell != strconv.Itoa(i) {
			return false
		}
	}
	return len(cells) > 0
}
