// Package plainbatch reads the usual JSON of a batch in one pass, without
// reflection.
//
// It refuses nothing. It declines whatever is wrong or unusual (escapes, configure,
// costs by ID) and leaves that to wire's general decoder, so every refusal has one
// source.
package plainbatch

import (
	"bytes"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Parse returns the batch that the general decoder would, or false if it declines.
// It makes room at once for the expected number of updates, and passes a checkpoint
// at each.
func Parse(data []byte, expected int, pacer pace.Pacer) (engine.Batch, bool) {
	var b engine.Batch
	r := &reader{data: data}
	for more := r.open('{', '}'); more; more = r.next('}') {
		switch name := r.name(); {
		case string(name) == "updates" && b.Updates == nil:
			b.Updates = make([]engine.Update, 0, expected)
			for more := r.open('[', ']'); more; more = r.next(']') {
				pacer.Checkpoint()
				b.Updates = append(b.Updates, r.update())
			}
		case string(name) == "if_version" && b.IfVersion == nil:
			version, err := strconv.ParseUint(string(r.numeral()), 10, 64)
			r.require(err == nil)
			b.IfVersion = &version
		case string(name) == "partners" && b.Partners == nil:
			b.Partners = r.texts()
		default:
			r.require(false)
		}
	}
	r.skipSpace()
	if r.declined || r.at < len(data) {
		return engine.Batch{}, false
	}
	return b, true
}

// ParseUpdate is Parse for a single update.
func ParseUpdate(data []byte) (engine.Update, bool) {
	r := &reader{data: data}
	u := r.update()
	r.skipSpace()
	return u, !r.declined && r.at == len(data)
}

// reader consumes JSON. Once it has declined, it is at the end, so every loop stops.
type reader struct {
	data     []byte
	at       int
	declined bool
	// coordinates gathers a position, which is then copied at its exact size.
	coordinates engine.Position
}

func (r *reader) require(ok bool) {
	if !ok {
		r.at, r.declined = len(r.data), true
	}
}

func (r *reader) update() (u engine.Update) {
	var seen uint32
	for more := r.open('{', '}'); more; more = r.next('}') {
		var field uint32
		switch string(r.name()) {
		case "op":
			field, u.Op = 1<<0, word(r.text(), engine.Move, engine.Upsert, engine.Insert, engine.Delete, engine.Reweight, engine.Transfer, engine.Adjust, engine.Hold, engine.Release)
		case "side":
			field, u.Side = 1<<1, word(r.text(), engine.Source, engine.Target)
		case "id":
			field, u.ID = 1<<2, string(r.text())
		case "position":
			field, u.Position = 1<<3, r.position()
		case "weight":
			field, u.Weight = 1<<4, new(r.number())
		case "from":
			field, u.From = 1<<5, string(r.text())
		case "to":
			field, u.To = 1<<6, string(r.text())
		case "amount":
			field, u.Amount = 1<<7, new(r.number())
		case "if_exists":
			field, u.IfExists = 1<<8, r.truth()
		case "penalty":
			field, u.Penalty = 1<<9, r.setting()
		case "source":
			field, u.Source = 1<<10, string(r.text())
		case "target":
			field, u.Target = 1<<11, string(r.text())
		case "by":
			field, u.By = 1<<12, r.setting()
		case "lifetime":
			field, u.Lifetime = 1<<13, r.setting()
		case "seconds":
			field, u.Seconds = 1<<14, new(r.number())
		case "tags":
			field, u.Tags = 1<<15, r.texts()
		case "requires":
			field, u.Requires = 1<<16, r.texts()
		case "replace_costs":
			field, u.ReplaceCosts = 1<<17, r.truth()
		case "row":
			// It is empty in a binary body, whose arrays fill it.
			field, u.Row = 1<<18, new(engine.CostRow)
			r.require(!r.open('{', '}'))
		}
		r.require(field&^seen != 0)
		seen |= field
	}
	return u
}

// word converts text, with no allocation if it is one of the usual words.
func word[T ~string](text []byte, usual ...T) T {
	if i := slices.IndexFunc(usual, func(w T) bool { return string(w) == string(text) }); i >= 0 {
		return usual[i]
	}
	return T(text)
}

func (r *reader) texts() []string {
	list := []string{}
	for more := r.open('[', ']'); more; more = r.next(']') {
		list = append(list, string(r.text()))
	}
	return list
}

func (r *reader) position() engine.Position {
	r.coordinates = r.coordinates[:0]
	for more := r.open('[', ']'); more; more = r.next(']') {
		r.coordinates = append(r.coordinates, r.number())
	}
	return append(make(engine.Position, 0, len(r.coordinates)), r.coordinates...)
}

var isSpace = [256]bool{' ': true, '\t': true, '\r': true, '\n': true}

func (r *reader) skipSpace() {
	for r.at < len(r.data) && isSpace[r.data[r.at]] {
		r.at++
	}
}

// take consumes c if it is next, after any space.
func (r *reader) take(c byte) bool {
	r.skipSpace()
	if r.at == len(r.data) || r.data[r.at] != c {
		return false
	}
	r.at++
	return true
}

// open begins a list or an object, and reports whether it has a first item.
func (r *reader) open(opening, closing byte) bool {
	r.require(r.take(opening))
	return !r.declined && !r.take(closing)
}

// next follows an item, and reports whether there is another.
func (r *reader) next(closing byte) bool {
	if r.take(',') {
		return true
	}
	r.require(r.take(closing))
	return false
}

func (r *reader) name() []byte {
	name := r.text()
	r.require(r.take(':'))
	return name
}

// text returns the inside of a string that has no escapes.
func (r *reader) text() []byte {
	r.require(r.take('"'))
	var bits byte
	for i, c := range r.data[r.at:] {
		if c == '"' {
			text := r.data[r.at : r.at+i]
			r.at += i + 1
			r.require(bits < utf8.RuneSelf || utf8.Valid(text))
			return text
		}
		if bits |= c; c < ' ' || c == '\\' {
			break
		}
	}
	r.require(false)
	return nil
}

// literal consumes a word if it is next. Whatever follows it is left to next.
func (r *reader) literal(word string) bool {
	r.skipSpace()
	if !bytes.HasPrefix(r.data[r.at:], []byte(word)) {
		return false
	}
	r.at += len(word)
	return true
}

func (r *reader) truth() bool {
	value := r.literal("true")
	r.require(value || r.literal("false"))
	return value
}

func (r *reader) setting() engine.Setting[float64] {
	if r.literal("null") {
		return engine.Setting[float64]{Given: true}
	}
	return engine.Setting[float64]{Given: true, Value: new(r.number())}
}

func (r *reader) number() float64 {
	text := r.numeral()
	// Short whole numbers, such as pixels, are exact without ParseFloat.
	const exactDigits = 15
	if len(text) <= exactDigits && digits(text, 0) == len(text) {
		var whole int64
		for _, c := range text {
			whole = 10*whole + int64(c-'0')
		}
		return float64(whole)
	}
	x, err := strconv.ParseFloat(string(text), 64)
	r.require(err == nil)
	return x
}

// numeral returns the text of a number, by JSON's grammar, which is narrower than
// that of strconv.
func (r *reader) numeral() []byte {
	r.skipSpace()
	text, start := r.data[r.at:], 0
	at := func(i int, a, b byte) bool { return i < len(text) && (text[i] == a || text[i] == b) }
	if at(0, '-', '-') {
		start++
	}
	end := digits(text, start)
	valid := end == start+1 || end > start && text[start] != '0'
	if at(end, '.', '.') {
		start, end = end+1, digits(text, end+1)
		valid = valid && end > start
	}
	if at(end, 'e', 'E') {
		if start = end + 1; at(start, '+', '-') {
			start++
		}
		end = digits(text, start)
		valid = valid && end > start
	}
	r.at += end
	r.require(valid)
	return text[:end]
}

// digits returns the end of the run of digits that starts at i.
func digits(text []byte, i int) int {
	for i < len(text) && text[i]-'0' <= 9 {
		i++
	}
	return i
}
