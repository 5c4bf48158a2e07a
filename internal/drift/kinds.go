package drift

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/otnode/otnode/internal/format/wire"
)

// This file decides what a column holds. It looks at the rows of all tables together, so
// that no choice depends on the side that a row is on, which would bias a permutation test.

// reading says how the cells of a column are read.
type reading struct {
	Name string          `json:"name"`
	Kind wire.ColumnKind `json:"kind"`
	// Width is how many numbers a cell holds. A category has none, except that true and
	// false count as 1 and 0.
	Width int `json:"width"`
	// Untidy is set if some cells were not of the kind, as a "?" among numbers is not.
	// Such cells count as empty.
	Untidy bool `json:"untidy,omitempty"`
}

// numbers appends the Width numbers of a cell. It reports false if the cell has none.
func (r reading) numbers(into []float64, cell any) ([]float64, bool) {
	if vector, ok := cell.([]float64); ok {
		if r.Kind != wire.VectorColumn || len(vector) != r.Width {
			return into, false
		}
		return append(into, vector...), true
	}
	x, ok := asNumber(cell)
	if !ok || r.Kind == wire.VectorColumn {
		return into, false
	}
	return append(into, x), true
}

func asNumber(cell any) (float64, bool) {
	if truth, ok := asTruth(cell); ok && truth {
		return 1, true
	} else if ok {
		return 0, true
	}
	// A DataFrame holds a whole column as text if one cell is, and databases quote their decimals.
	if text, ok := cell.(string); ok && numeral.MatchString(text) {
		x, err := strconv.ParseFloat(text, 64)
		return x, err == nil
	}
	x, ok := cell.(float64)
	return x, ok
}

var numeral = regexp.MustCompile(`^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$`)

func asTruth(cell any) (truth, ok bool) {
	if text, isText := cell.(string); isText {
		truth = strings.EqualFold(text, "true")
		return truth, truth || strings.EqualFold(text, "false")
	}
	truth, ok = cell.(bool)
	return truth, ok
}

// label returns a cell as a category. It reports false if the cell is empty.
func (r reading) label(cell any) (string, bool) {
	if truth, ok := asTruth(cell); ok {
		return strconv.FormatBool(truth), true
	}
	switch v := cell.(type) {
	case string:
		return v, true
	case float64:
		if r.Width == 1 && (v == 0 || v == 1) {
			return strconv.FormatBool(v == 1), true
		}
		return strconv.FormatFloat(v, 'g', 12, 64), true
	}
	return "", false
}

// census counts the cells of a column by what they hold.
type census struct {
	// A number in quotes counts among the numbers, and in quoted.
	filled, truths, numbers, quoted, texts, dates int
	distinctNumbers                               map[float64]bool
	distinctTexts                                 map[string]bool
	// vectors counts them by length.
	vectors map[int]int
}

// dateLike matches the start of a date, or a time of day.
var dateLike = regexp.MustCompile(`(?i)^(?:\d{4}[-/]\d\d?(?:[-/]\d\d?|$)|\d{4}\.\d\d?\.\d|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)\b|\d\d?:\d\d(?::\d\d|\s?[ap]m|$)|` +
	`(?:\w{3,9},? )?(?:\d\d?[ -])?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[ -](?:\d\d?,? )?\d{4})`)

func countCells(cells []any) census {
	c := census{distinctNumbers: map[float64]bool{}, distinctTexts: map[string]bool{}, vectors: map[int]int{}}
	for _, cell := range cells {
		if cell == nil {
			continue
		}
		c.filled++
		if _, ok := asTruth(cell); ok {
			c.truths++
			continue
		}
		if x, ok := asNumber(cell); ok {
			c.numbers++
			c.distinctNumbers[x] = true
			if _, isText := cell.(string); isText {
				c.quoted++
			}
			continue
		}
		switch v := cell.(type) {
		case []float64:
			c.vectors[len(v)]++
		case string:
			c.texts++
			c.distinctTexts[v] = true
			if dateLike.MatchString(v) {
				c.dates++
			}
		}
	}
	return c
}

// fewValues is how many different values a column may have and still be taken for
// categories, however few its rows.
const fewValues = 20

// readingOf gives a column its kind, or else the reason that it cannot be tested.
func readingOf(column Column, cells []any) (r reading, ignored string) {
	c := countCells(cells)
	r = reading{Name: column.Name, Kind: wire.NumberColumn, Width: 1}
	vectors := c.filled - c.truths - c.numbers - c.texts
	distinct := len(c.distinctNumbers) + len(c.distinctTexts)
	onlyZeroAndOne := true
	for x := range c.distinctNumbers {
		onlyZeroAndOne = onlyZeroAndOne && (x == 0 || x == 1)
	}
	// Measurements differ from each other, where codes such as 1, 2 and "3+" repeat.
	measured := len(c.distinctNumbers) > fewValues && 10*c.numbers >= c.filled ||
		c.numbers > c.texts && 2*len(c.distinctNumbers) > c.numbers

	switch {
	case c.filled == 0:
		return r, "empty"
	case 2*vectors > c.filled && len(c.vectors) > 2:
		return r, "lists of different lengths"
	case 2*vectors > c.filled:
		r.Kind = wire.VectorColumn
		r.Width = commonest(c.vectors)
		r.Untidy = c.vectors[r.Width] < c.filled
	case c.truths > 0 && c.truths+c.numbers-c.quoted == c.filled && onlyZeroAndOne:
		r.Kind = wire.CategoryColumn
	case c.texts+c.quoted == 0 || measured:
		r.Untidy = c.texts+vectors > 0
	case column.Use != Chosen && 2*c.dates > c.filled:
		return r, "times"
	case column.Use != Chosen && distinct > fewValues && 2*distinct > c.filled:
		return r, "IDs or free text"
	default:
		r.Kind = wire.CategoryColumn
		r.Width = 0
		r.Untidy = vectors > 0
	}
	return r, ""
}

// commonest returns the key with the highest count, and of those the least.
func commonest(counts map[int]int) (best int) {
	for key, count := range counts {
		if count > counts[best] || count == counts[best] && key < best {
			best = key
		}
	}
	return best
}

// These match a name that wordsOf has taken apart.
var (
	idName       = regexp.MustCompile(`(?:^| )(?:id|uuid|guid|identifier)$|^id \w+$|^(?:ids|index|idx|level 0|index level \d+|row ?(?:id|index|names)|unnamed 0)$`)
	serialName   = regexp.MustCompile(`(?:id|(?:^| )(?:no|nr|number|key|serial|row|record|case|obs|seq|order))$`)
	timeName     = regexp.MustCompile(`(?:^| )(?:timestamp|date|datetime|ts)$|^(?:timestamp|date) |. at$|^(?:unix ?time|(?:event|start|end) time|created|updated)$`)
	periodName   = regexp.MustCompile(`^(?:t|time|year|month|week|day|hour|period|step|frame|epoch)$`)
	axisName     = regexp.MustCompile(`^[xyz]$`)
	innerCapital = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
	notWord      = regexp.MustCompile(`[^\pL\pN]+`)
)

// wordsOf turns "storeID" and "store_id" into "store id".
func wordsOf(name string) string {
	spaced := innerCapital.ReplaceAllString(name, "$1 $2")
	return strings.TrimSpace(notWord.ReplaceAllString(strings.ToLower(spaced), " "))
}

// labelsRows says whether a column names or dates its rows, and so describes nothing. It
// returns "IDs", "times" or "". Cells has the column's cells in the order of rows, which
// runs through one table after another.
func labelsRows(r reading, rows []Row, cells []any) string {
	name := wordsOf(r.Name)
	switch {
	case r.Kind == wire.VectorColumn || axisName.MatchString(name):
		return ""
	case idName.MatchString(name):
		return "IDs"
	case timeName.MatchString(name) && r.Kind == wire.NumberColumn:
		return "times"
	case r.Kind != wire.NumberColumn:
		return ""
	}
	// It takes this many steps from row to row to rule out a coincidence.
	const enough = 8
	var values []float64
	steps, counting, falling := 0, 0, 0
	for i, cell := range cells {
		x, ok := asNumber(cell)
		if !ok {
			continue
		}
		values = append(values, x)
		if i == 0 || rows[i].Number <= rows[i-1].Number {
			continue // the first row of a table
		}
		before, ok := asNumber(cells[i-1])
		if !ok {
			continue
		}
		steps++
		if x-before == float64(rows[i].Number-rows[i-1].Number) {
			counting++
		}
		if x < before {
			falling++
		}
	}
	if steps < enough {
		return ""
	}
	slices.Sort(values)
	low, high := values[0], values[len(values)-1]
	whole := !slices.ContainsFunc(values, func(x float64) bool { return x != math.Trunc(x) })
	unique := len(slices.Compact(values)) == len(cells)
	switch {
	case isUnixTime(low, high), periodName.MatchString(name) && falling == 0:
		return "times"
	case whole && counting == steps, whole && unique && serialName.MatchString(name):
		return "IDs"
	}
	return ""
}

// isUnixTime is true of a range within 2001 to 2039, in any unit from seconds to nanoseconds.
func isUnixTime(low, high float64) bool {
	for unit := 1e9; unit <= 1e18; unit *= 1e3 {
		if low >= unit && high <= 2.2*unit {
			return true
		}
	}
	return false
}
