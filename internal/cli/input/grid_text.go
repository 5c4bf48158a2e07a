package input

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/otnode/otnode/engine"
)

// textRows are the rows of CSV, TSV and their like.
type textRows struct {
	g         *grid
	lines     lines
	separator byte
	decimals  decimals
	// ahead holds the lines that were read to find the layout, and not yet used.
	ahead []line
	cells []string
	// comments counts the comment lines below the header.
	comments int
}

type line struct {
	number int
	text   string
}

// isComment leaves alone a first cell such as #N/A or #12.
func (l line) isComment() bool {
	return l.text == "#" || strings.HasPrefix(l.text, "# ") || strings.HasPrefix(l.text, "##")
}

func (t *textRows) readLine() (line, error) {
	text, err := t.lines.nextText()
	return line{t.lines.number, text}, err
}

func (t *textRows) nextLine() (line, error) {
	if len(t.ahead) == 0 {
		return t.readLine()
	}
	l := t.ahead[0]
	t.ahead = t.ahead[1:]
	return l, nil
}

// nextRow splits the next line, with any more that a quoted cell runs on into.
func (t *textRows) nextRow() (line, error) {
	first, err := t.nextLine()
	if err != nil {
		return first, err
	}
	t.g.at = first.number
	t.cells, err = split(first.text, t.separator, t.cells[:0])
	if first.isComment() {
		return first, nil
	}
	if errors.Is(err, errOpenQuote) {
		var row string
		if row, err = t.completeRow(first.text); err != nil {
			return first, err
		}
		t.cells, err = split(row, t.separator, t.cells[:0])
	}
	if err != nil {
		return first, t.g.refuseCell(len(t.cells), engine.InvalidRequest, "%v", err)
	}
	return first, nil
}

// completeRow adds lines until no quote is open. It looks at each line once.
func (t *textRows) completeRow(start string) (string, error) {
	var row strings.Builder
	row.WriteString(start)
	for {
		l, err := t.nextLine()
		if errors.Is(err, io.EOF) {
			return row.String(), nil
		} else if err != nil {
			return "", err
		}
		if over(int64(row.Len()+len(l.text)), t.lines.limit) {
			return "", t.g.refuseCell(len(t.cells), engine.LimitExceeded, "a quote is not closed within the limit of %d bytes; close it, or raise --max-body-bytes", t.lines.limit)
		}
		row.WriteString("\n" + l.text)
		if _, err := split(`"`+l.text, t.separator, nil); !errors.Is(err, errOpenQuote) {
			return row.String(), nil
		}
	}
}

func (t *textRows) advance() error {
	g := t.g
	emptyLine := 0
	for {
		l, err := t.nextRow()
		if errors.Is(err, io.EOF) && t.comments > 0 {
			g.notes, t.comments = append(g.notes, fmt.Sprintf("comment lines skipped: %d", t.comments)), 0
		}
		if err == nil && g.blanksForbid() && !g.hasIDs && len(t.cells) == g.width && g.width > 1 && filled(t.cells) == 0 {
			return nil // a source with no pairs
		}
		// A sheet stores no empty cells at the end of a row, and the corner of a
		// matrix's margins is often left out.
		if n := len(t.cells); n < g.width && (g.isSheet || g.use.kind == ofCosts && n > 0 && n == g.width-1 && titleOf(t.cells[0]).isMargin()) {
			t.cells = append(t.cells, make([]string, g.width-n)...)
		}
		switch n := filled(t.cells); {
		case err != nil:
			return err
		case n == 0:
			if len(t.cells) > 1 {
				emptyLine = l.number
			}
			continue
		case emptyLine > 0 && g.use.kind == ofImage && g.rowsRead > 0 && !l.isComment():
			g.at = emptyLine
			return g.refuse(engine.InvalidNumber, "the cells are empty, and leaving them out would move the rows below; write 0 for no weight, or remove the row")
		case l.isComment() && g.header != nil && n == g.width && n > 1 && isValue(t.cells[n-1]) && !isValue(strings.TrimLeft(t.cells[0], "# ")):
			return g.refuseCell(0, engine.InvalidRequest, "%.40q could start a comment or a row; remove the line, or put the cell in quotes", t.cells[0])
		case l.isComment():
			t.comments++
			continue
		case n > g.width || len(t.cells) < g.width:
			return g.refuse(engine.DimensionMismatch, "this line has %s and the table has %d; make them equal, or name the separator (--separator) or the header's line (--header)", plural(len(t.cells), "column"), g.width)
		}
		if len(t.cells) > g.width && g.use.kind == ofImage && g.rowsRead == 0 {
			g.note("empty cells at the ends of rows left out (write 0 to keep them)")
		}
		for column := range g.blank {
			if t.cells[column] != "" {
				return g.refuseCell(column, engine.InvalidRequest, "%.40q is in a column that is empty above; name the column in a header, or remove the cell", t.cells[column])
			}
		}
		return nil
	}
}

func (t *textRows) text(column int) string { return t.cells[column] }

func (t *textRows) number(column int) (float64, error) {
	text := t.cells[column]
	x, err := t.decimals.parse(cell{t.g.at, column, text})
	if err == nil {
		if slices.Contains(t.g.degrees, column) && strings.ContainsAny(text, ".,") {
			t.decimals.proved = true
		}
		return x, nil
	}
	fix := "write it like -1234.5"
	switch first := t.decimals.first; {
	case errors.Is(err, errGrouped):
		fix = t.chooseDecimal()
	case errors.Is(err, errTwoMarks):
		fix = fmt.Sprintf("line %d has %.40q, so one of them may group thousands; %s", first.line, first.text, t.chooseDecimal())
	case t.decimals.given != 0 && isValue(text):
		fix = "it does not have the decimal mark that was given; correct it, or give --decimal auto"
	case t.g.width == 1 && !t.g.isSheet && strings.ContainsAny(text, ";|\t, "):
		fix = "correct it, or name the separator (--separator)"
	case isText(text):
		fix = t.g.fixForText(column)
	}
	return 0, t.g.refuseNumber(column, text, err, fix)
}

func (t *textRows) chooseDecimal() string {
	if t.g.isSheet {
		return "store the cell as a number, and not as text"
	}
	return "name the decimal mark with --decimal point or --decimal comma"
}

func (t *textRows) settle() error {
	d := &t.decimals
	if d.found != 0 && !d.proved {
		t.g.at = d.first.line
		return t.g.refuseCell(d.first.column, engine.InvalidNumber, "%.40q could have decimals or thousands, and no other cell tells; %s", d.first.text, t.chooseDecimal())
	}
	if d.found == ',' || d.given == ',' {
		t.g.note("decimal commas")
	}
	return nil
}
