package input

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/otnode/otnode/engine"
)

// jsonRows are the items of a JSON list, or the values of JSON Lines. A row is a
// number, a list of numbers, or an object whose fields are the columns.
type jsonRows struct {
	g       *grid
	source  *lineCounter
	decoder *json.Decoder
	// inList is set while the rows are the items of one list.
	inList bool
	// ahead holds rows that were read to find the layout, and not yet used.
	ahead []jsonValue
	// cells are JSON text.
	cells []string
	count int
	// fields is nil unless the rows are objects.
	fields map[string]jsonField
	// points is set if the objects are points as a problem holds them. The columns
	// from implied on are then an id and a weight that the first rows leave out.
	points  bool
	implied int
}

type jsonValue struct {
	line int
	raw  json.RawMessage
}

// jsonField is the place of a field in a row. A list of numbers has a column for
// each. Any other value has one column, and a length of 0.
type jsonField struct{ column, length int }

const positionField = "position"

func (g *grid) newJSONRows() *jsonRows {
	source := &lineCounter{r: &nonFiniteQuoter{r: g.Reader}, limit: g.limits.LineBytes}
	return &jsonRows{g: g, source: source, decoder: json.NewDecoder(source)}
}

func (g *grid) startJSON() error {
	j := g.newJSONRows()
	g.rows = j
	g.hasLists = true
	g.note("JSON")
	first, offset := g.nextMark(0)
	if second, _ := g.nextMark(offset); first == '[' && (second == '[' || second == '{' || second == ']') {
		if _, err := j.decoder.Token(); err != nil {
			return j.refuseSyntax(err)
		}
		j.inList = true
	}
	isLines := g.use.live || g.ending() == ".jsonl" || g.ending() == ".ndjson"
	mayBeOneValue := !j.inList && !isLines
	if err := j.readHead(); err != nil || len(j.ahead) == 0 {
		return err
	}
	value := j.ahead[0]
	isOneValue := mayBeOneValue && len(j.ahead) == 1
	if isOneValue && first == '[' {
		return j.startColumn(value)
	}
	g.at = value.line
	if value.raw[0] != '{' {
		g.width = len(items(string(value.raw)))
		return nil
	}
	if err := j.checkIsRow(value, isOneValue); err != nil {
		return err
	}
	return j.findFields()
}

// readHead fills ahead. On a live stream it stops at the first row.
func (j *jsonRows) readHead() error {
	for size := 0; len(j.ahead) < 2 || len(j.ahead) < headLines && size < headBytes; {
		value, err := j.read()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		j.ahead = append(j.ahead, value)
		size += len(value.raw)
		if j.g.use.live {
			break
		}
	}
	return nil
}

// startColumn reads one flat list as a column, as a one-dimensional array is read.
func (j *jsonRows) startColumn(list jsonValue) error {
	g := j.g
	g.width = 1
	if err := g.use.checkShape(g, bytes.Count(list.raw, []byte(","))+1, 1); err != nil {
		return err
	}
	j.ahead = nil
	for _, item := range items(string(list.raw)) {
		j.ahead = append(j.ahead, jsonValue{list.line, json.RawMessage(item)})
	}
	return nil
}

func (j *jsonRows) read() (jsonValue, error) {
	if j.inList && !j.decoder.More() {
		if _, err := j.decoder.Token(); err != nil {
			return jsonValue{}, j.refuseSyntax(err)
		}
		if _, err := j.decoder.Token(); !errors.Is(err, io.EOF) {
			return jsonValue{}, j.refuseSyntax(cmp.Or(err, errors.New("more follows the list")))
		}
		j.inList = false
	}
	var raw json.RawMessage
	if err := j.decoder.Decode(&raw); errors.Is(err, io.EOF) && !j.inList {
		return jsonValue{}, io.EOF
	} else if err != nil {
		return jsonValue{}, j.refuseSyntax(err)
	}
	value := jsonValue{j.source.lineAt(j.decoder.InputOffset() - int64(len(raw))), raw}
	j.source.lineAt(j.decoder.InputOffset())
	if bytes.Count(raw, []byte(",")) > maxColumns {
		j.g.at = value.line
		return value, j.g.refuse(engine.LimitExceeded, "%v", errTooWide)
	}
	if !utf8.Valid(raw) {
		j.g.at = value.line
		return value, j.g.refuse(engine.InvalidRequest, "this is not UTF-8; save the file as UTF-8, or name its encoding, as in --encoding windows-1252")
	}
	return value, nil
}

func (j *jsonRows) refuseSyntax(err error) error {
	// The decoder has stopped before the bad row, and its buffer holds the fault.
	rest, _ := io.ReadAll(j.decoder.Buffered())
	row := bytes.TrimLeft(rest, ", \t\r\n")
	offset := len(rest) - len(row)
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(row, new(json.RawMessage))); ok && !strings.Contains(syntax.Error(), "top-level") {
		offset += max(int(syntax.Offset)-1, 0)
	}
	j.g.at = j.source.lineAt(j.decoder.InputOffset() + int64(offset))
	_, isSyntax := errors.AsType[*json.SyntaxError](err)
	switch {
	case errors.Is(err, errLongRow):
		return longLine(j.g.place(), j.source.limit)
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return j.g.refuse(engine.InvalidRequest, "the JSON is cut short; save or copy the file again")
	case isSyntax:
		return j.g.refuse(engine.InvalidRequest, "this is not JSON: %v", err)
	}
	return placed(j.g.place(), err)
}

// checkIsRow refuses an object that holds something other than one point.
func (j *jsonRows) checkIsRow(object jsonValue, isWholeFile bool) error {
	for name, value := range members(string(object.raw)) {
		switch {
		case (name == "sources" || name == "targets") && value[0] == '[':
			return j.g.refuse(engine.InvalidRequest, "this is a whole problem; give it with --problem")
		case name == "op":
			return j.g.refuse(engine.InvalidRequest, "this is an update, not a point; give it with solve --updates, or to instance update without --side and --window")
		case isWholeFile && name != positionField && isNested(value):
			return j.g.refuse(engine.InvalidRequest, `the file is one object, whose field %.40q holds several values; write a list with one object for each point (in pandas, to_json(orient="records"))`, name)
		}
	}
	return nil
}

// findFields makes columns of the fields that any row of the head has.
func (j *jsonRows) findFields() error {
	g := j.g
	var names []string
	lengths := map[string]int{}
	for _, row := range j.ahead {
		for name, value := range members(string(row.raw)) {
			if _, known := lengths[name]; !known {
				names = append(names, name)
			}
			if lengths[name] == 0 {
				lengths[name] = countNumbers(value)
			}
		}
	}
	j.points = lengths[positionField] > 0
	j.fields = map[string]jsonField{}
	allowed := append([]string{idColumn, weightColumn, positionField, g.ID, g.Weight}, g.Ignore...)
	if g.Penalties {
		allowed = append(allowed, penaltyColumn)
	}
	for _, name := range names {
		j.addField(name, lengths[name])
		if j.points && g.Coordinates == nil && !slices.Contains(allowed, name) {
			return g.refuseCell(j.fields[name].column, engine.InvalidRequest, "a point has only id, position and weight; remove the field, or ignore it with --coordinates position")
		}
	}
	j.implied = len(g.header)
	for _, name := range []string{idColumn, weightColumn} {
		if j.points && !slices.Contains(names, name) {
			j.addField(name, 0)
		}
	}
	return nil
}

// addField gives a field its columns. The length is that of a list of numbers, or 0.
func (j *jsonRows) addField(name string, length int) {
	g := j.g
	j.fields[name] = jsonField{len(g.header), length}
	if length == 0 {
		g.header = append(g.header, name)
	}
	for i := range length {
		g.header = append(g.header, fmt.Sprintf("%s[%d]", name, i))
	}
	g.width = len(g.header)
}

func (j *jsonRows) advance() error {
	var value jsonValue
	var err error
	if len(j.ahead) > 0 {
		value, j.ahead = j.ahead[0], j.ahead[1:]
	} else if value, err = j.read(); err != nil {
		return err
	}
	g := j.g
	g.at = value.line
	j.count++
	switch isObject := value.raw[0] == '{'; {
	case isObject != (j.fields != nil):
		return g.refuse(engine.InvalidRequest, "row %d is not of the first row's kind; make every row an object, or every row a list", j.count)
	case isObject:
		return j.readObject(string(value.raw))
	}
	j.cells = items(string(value.raw))
	if len(j.cells) != g.width {
		return g.refuse(engine.DimensionMismatch, "row %d has %d values and the first has %d; make them equal", j.count, len(j.cells), g.width)
	}
	return nil
}

// readObject leaves the cells of a field that the row lacks empty.
func (j *jsonRows) readObject(object string) error {
	g := j.g
	j.cells = make([]string, g.width)
	for name, value := range members(object) {
		field, known := j.fields[name]
		switch {
		case !known && g.Coordinates != nil:
			continue
		case !known && g.use.mixed && g.use.live:
			// A feed may leave out its empty cells, and only its first row was looked at.
			j.addField(name, 0)
			j.cells = append(j.cells, "")
			field = j.fields[name]
		case !known:
			return g.refuse(engine.DimensionMismatch, "row %d has %.40q and the first rows do not; give every row the same fields", j.count, name)
		case j.cells[field.column] != "":
			return g.refuseCell(field.column, engine.InvalidRequest, "row %d has the field twice; remove one", j.count)
		}
		cells := j.cells[field.column:][:max(field.length, 1)]
		if field.length == 0 {
			cells[0] = value
			continue
		}
		elements := items(value)
		if value[0] == '[' && len(elements) == field.length {
			copy(cells, elements)
		} else if len(elements) > 0 && !isMissing(jsonText(value)) {
			// A value that does not fit is refused only if one of its cells is used.
			misfit := "[" + strings.Join(elements, ",") + "]"
			for i := range cells {
				cells[i] = misfit
			}
		}
	}
	if weight := j.fields[weightColumn].column; j.points && j.cells[weight] == "" {
		j.cells[weight] = "1"
	}
	return nil
}

// isImplied reports whether a column is one that a point may have, and the file lacks.
func (g *grid) isImplied(column int) bool {
	j, ok := g.rows.(*jsonRows)
	return ok && j.points && column >= j.implied
}

// idIsOptional reports whether a row may leave its ID to be its row number.
func (g *grid) idIsOptional(column int) bool {
	j, ok := g.rows.(*jsonRows)
	return ok && j.points && j.cells[column] == ""
}

func (j *jsonRows) text(column int) string { return jsonText(j.cells[column]) }

func (j *jsonRows) number(column int) (float64, error) {
	if j.cells[column] == "" {
		return 0, j.g.refuseCell(column, engine.DimensionMismatch, "row %d lacks the field; %s", j.count, j.g.fixForMissing())
	}
	return j.parse(column, j.cells[column])
}

// parse also reads a number in quotes, as databases export their decimals.
func (j *jsonRows) parse(column int, cell string) (float64, error) {
	if x, err := parseNumber(cell); err == nil {
		return x, nil
	}
	if list := j.g.listOf(column); list != "" && strings.HasPrefix(cell, "[") {
		return 0, j.g.refuse(engine.DimensionMismatch, "in row %d, %.40q has %s and the first has %d; make them equal", j.count, list, plural(len(items(cell)), "value"), j.fields[list].length)
	}
	return j.g.parseText(column, fmt.Sprintf("in row %d, ", j.count))
}

func (j *jsonRows) settle() error { return nil }
