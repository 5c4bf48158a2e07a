package input

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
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

func (g *grid) startText() error {
	t := &textRows{g: g, lines: lines{stream: g.stream, limit: g.limits.LineBytes}, separator: g.Separator}
	g.rows = t
	// A format that we do not read explains a line that is not text.
	headErr := t.readHead(g.use.live)
	if headErr != nil && len(t.ahead) == 1 && g.ending() == ".bin" {
		return g.refuseFormat("word2vec's binary format; load it with Gensim, and save it with save_word2vec_format(OUT, binary=False)")
	}
	if err := cmp.Or(g.checkTextFormat(t.ahead), headErr); err != nil {
		return err
	}
	if t.startWords() {
		return nil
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
		if cells, err := split(text, t.separator, nil); errors.Is(err, errTooWide) {
			g.at = l.number
			return g.refuse(engine.LimitExceeded, "%v", err)
		} else if filled(cells) > 0 || err != nil {
			head = append(head, headRow{l, cells})
		}
	}
	if g.Header > 0 && (len(head) == 0 || head[0].number != g.Header) {
		return g.refuse(engine.InvalidRequest, "line %d is empty; give --header auto, or the number of the line that names the columns", g.Header)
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
		// A mixed table may have no number at all. On a stream, its second line is a row.
		isRow := hasValue(l.text) || t.g.use.mixed && live && len(t.ahead) > 1
		if !l.isComment() && l.number != t.g.Header && !corner && isRow {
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

// startAt reads the header, if there is one, and sets the table's width.
func (t *textRows) startAt(head []headRow, header, body int) error {
	g := t.g
	first := body
	if header >= 0 {
		first = header
	}
	// A bare matrix has no margins of empty cells, if those are forbidden pairs.
	if header < 0 && first == 0 && g.blanksForbid() && !g.isSheet {
		g.note("no header")
		g.at = head[0].number
		g.width = len(head[0].cells)
		return nil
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
		if t.leavesOutIndex(head, body) {
			g.header = slices.Insert(g.header, 0, "")
		}
	}
	if first > 0 || g.Header > 1 {
		g.note(fmt.Sprintf("all above %s %d skipped", g.unit, head[first].number))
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
