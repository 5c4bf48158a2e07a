package input

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/otnode/otnode/engine"
)

// The layout of a text table is found from its head: the lines down to the
// first few that hold numbers.
const (
	headRows  = 20
	headLines = 1000
	headBytes = 1 << 18
)

// separators is in order of preference: a comma may be a decimal mark.
const separators = "\t;|,"

var separatorNames = map[byte]string{'\t': "tabs", ';': "semicolons", '|': "bars", ' ': "spaces"}

// headRow is a line of the head that has text, split.
type headRow struct {
	line
	cells []string
}

func (g *grid) startText(u use) error {
	t := &textRows{g: g, lines: lines{stream: g.stream, limit: g.limits.LineBytes}, separator: g.Separator}
	g.rows = t
	if err := t.readHead(u.live); err != nil {
		return err
	}
	if t.separator == 0 {
		t.separator = t.findSeparator()
	}
	t.decimals = decimals{given: g.Decimal, usual: '.'}
	if t.separator == ';' {
		t.decimals.usual = ','
	}
	if name, unusual := separatorNames[t.separator]; unusual {
		g.note("separated by " + name)
	}
	var head []headRow
	for _, l := range t.ahead {
		text := l.text
		if l.isComment() {
			text = strings.TrimLeft(text, "# ")
		}
		if cells, err := split(text, t.separator, nil); filled(cells) > 0 || err != nil {
			head = append(head, headRow{l, cells})
		}
	}
	if g.Header > 0 && (len(head) == 0 || head[0].number != g.Header) {
		return g.refuse(engine.InvalidRequest, "line %d is empty; give --header the line that names the columns", g.Header)
	} else if len(head) == 0 {
		return g.refuse(engine.InvalidRequest, "the file is empty; a side with no points still needs a header, such as id,x,y")
	}
	header, body, err := t.findHeader(head)
	if err != nil {
		return err
	}
	return t.startAt(head, header, body)
}

// readHead fills ahead. On a live stream it stops at the first row of numbers.
func (t *textRows) readHead(live bool) error {
	want := headRows
	if live {
		want = 1
	}
	for size, found := 0, 0; found < want && (found == 0 || size < headBytes); {
		l, err := t.readLine()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		// Excel reads a first line such as "sep=;" as an instruction.
		if mark, ok := strings.CutPrefix(l.text, "sep="); ok && l.number == 1 && len(mark) == 1 && strings.Contains(separators, mark) {
			if t.separator == 0 {
				t.separator = mark[0]
			}
			continue
		}
		if l.number < t.g.Header || len(t.ahead) == 0 && strings.TrimSpace(l.text) == "" {
			continue
		}
		t.ahead = append(t.ahead, l)
		// Numbers after an empty corner may be a header, as the next row will tell.
		corner := len(t.ahead) == 1 && strings.IndexAny(l.text, separators) == 0
		if !l.isComment() && l.number != t.g.Header && !corner && hasValue(l.text) {
			found++
		}
		if size += len(l.text); len(t.ahead) == headLines || over(int64(size), t.lines.limit) {
			break
		}
	}
	return nil
}

// hasValue reports whether a line has a number, under any separator.
func hasValue(text string) bool {
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(separators+` "`, r) }) {
		if isValue(word) {
			return true
		}
	}
	return false
}

// findSeparator picks the one that sets most numbers apart. Spaces come last,
// because IDs and titles have them too.
func (t *textRows) findSeparator() byte {
	numbersBy := func(separator byte) (n int) {
		for _, l := range t.ahead {
			if cells, _ := split(l.text, separator, nil); len(cells) > 1 && !l.isComment() {
				n += countValues(cells)
			}
		}
		return n
	}
	quoted := slices.ContainsFunc(t.ahead, func(l line) bool { return strings.Contains(l.text, `"`) })
	candidates := separators
	if t.g.Decimal == ',' && !quoted {
		candidates = strings.TrimSuffix(separators, ",")
	}
	best, most := byte(0), 0
	for _, separator := range []byte(candidates) {
		if n := numbersBy(separator); n > most {
			best, most = separator, n
		}
	}
	if best != 0 {
		return best
	}
	// The last line is a row of the table, or else its header.
	last := ""
	for _, l := range t.ahead {
		if !l.isComment() && strings.TrimSpace(l.text) != "" {
			last = strings.TrimSpace(l.text)
		}
	}
	if cells, _ := split(last, ' ', nil); len(cells) > 1 && countValues(cells) > 0 {
		return ' '
	}
	for _, separator := range []byte(candidates + " ") {
		if strings.IndexByte(last, separator) >= 0 {
			return separator
		}
	}
	return candidates[len(candidates)-1]
}

func countValues(cells []string) (n int) {
	for _, cell := range cells {
		if cell != "" && isValue(cell) {
			n++
		}
	}
	return n
}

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
	switch {
	case g.Header > 0:
		return 0, 1, nil
	case g.Header == NoHeader:
		if body = slices.IndexFunc(head, headRow.hasValues); body < 0 {
			return 0, 0, g.refuse(engine.InvalidRequest, "no line near the top has a number; check --header and --separator")
		}
		return -1, body, nil
	}

	width := commonWidth(head)
	header, body = -1, len(head)
	for i, row := range head {
		wide := filled(row.cells) >= width
		if row.isComment() || !wide && header < 0 {
			continue // a title, or details of the export
		}
		named := g.namesColumns(row.cells)
		if header >= 0 && (row.hasValues() || !wide || g.namesColumns(head[header].cells)) || row.hasValues() && !named {
			body = i
			break
		}
		if header >= 0 && !named && width > 0 && !slices.Contains(head[header].cells[1:], "") && row.number == head[header].number+1 {
			g.at = row.number
			return 0, 0, g.refuse(engine.InvalidRequest, "this line has no numbers, so either it or the one above could be the header; give --header %d, or remove the line", row.number)
		}
		header = i
	}
	if header >= 0 {
		return header, header + 1, nil
	}
	return t.findMissingHeader(head, body, width)
}

// findMissingHeader handles a head in which no plain line names the columns.
func (t *textRows) findMissingHeader(head []headRow, body, width int) (int, int, error) {
	g := t.g
	if first := slices.IndexFunc(head, func(row headRow) bool { return !row.isComment() }); first >= 0 && first < body {
		if head[first].hasValues() && isValue(head[first].cells[0]) {
			return -1, first, nil // a short row, which is refused in its turn
		}
		g.at = head[first].number
		return 0, 0, g.refuse(engine.InvalidRequest, "this line is too short to name the %d columns below it; give --header none if it is a title, or --separator ';' if the commas are decimal marks", width)
	}
	// numpy.savetxt writes its header as a comment.
	if body > 0 && (body == len(head) || filled(head[body-1].cells) == width) && (countValues(head[body-1].cells) == 0 || g.namesColumns(head[body-1].cells)) {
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
	case counts(cells) || !corner && len(cells) > 1 && cells[0] == "" && counts(cells[1:]):
		return 0, 0, g.refuseCell(0, engine.InvalidRequest, "this line could be data or the column numbers that pandas writes; %s", settle)
	}
	for column, cell := range cells {
		if number := strconv.Itoa(column + 1); cell != "" && !isValue(cell) && g.ID != number && g.Coordinates == nil {
			return 0, 0, g.refuseCell(column, engine.InvalidNumber, "%.40q is not a number, yet the line has numbers; give --id-column %s if it is an ID, or --header with the line that names the columns", cell, number)
		}
	}
	if corner {
		return 0, 0, g.refuseCell(0, engine.InvalidNumber, "the cell is empty; fill it, or give --header %d if the line names the columns", row.number)
	}
	return -1, body, nil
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

// startAt reads the header, if there is one, and sets the table's width.
func (t *textRows) startAt(head []headRow, header, body int) error {
	g := t.g
	first := body
	if header >= 0 {
		first = header
	}
	t.ahead = t.ahead[slices.IndexFunc(t.ahead, func(l line) bool { return l.number == head[first].number }):]
	g.at = head[first].number
	if header < 0 {
		g.note("no header")
	} else {
		// The header is split again, because a quoted name may span lines.
		if head[header].isComment() {
			t.ahead[0].text = strings.TrimLeft(t.ahead[0].text, "# ")
		}
		if _, err := t.nextRow(); err != nil {
			return err
		}
		g.header = slices.Clone(t.cells[:filled(t.cells)])
	}
	if first > 0 || g.Header > 1 {
		g.note(fmt.Sprintf("all above line %d skipped", head[first].number))
	}

	rows := slices.DeleteFunc(head[body:], headRow.isComment)
	if g.width = len(g.header); header < 0 {
		g.width = commonWidth(rows)
	}
	g.blank = map[int]bool{}
	for column := range g.width {
		used := slices.ContainsFunc(rows, func(row headRow) bool { return column < len(row.cells) && row.cells[column] != "" })
		// Without a header, a gap between numbers is a missing number.
		if !used && (header >= 0 && g.header[column] == "" || header < 0 && len(g.blank) == column) {
			g.blank[column] = true
		}
	}
	return nil
}
