package wire

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire/internal/plainbatch"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Decode reads one JSON value from r into v, a non-nil pointer. It refuses
// what encoding/json lets pass in silence: unknown, miscased and repeated
// fields, null for a number, invalid UTF-8 and trailing data. A refusal is an
// *engine.Error that gives the path to the fault; an error from r is returned
// as it is.
//
// encoding/json checks the syntax and reads the scalars. The descent through
// objects and lists is here because its errors do not say which point is wrong.
func Decode(r io.Reader, v any) error {
	data, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	return Parse(data, v, 0, pace.Free{})
}

// Parse is Decode for text that has been read. It passes a checkpoint at each item of a list or
// map. If v is a batch, knowing how many updates to expect saves growing their list.
func Parse(data []byte, v any, expected int, pacer pace.Pacer) error {
	if into, isBatch := v.(*engine.Batch); isBatch {
		var read bool
		if *into, read = plainbatch.Parse(data, expected, pacer); read {
			return nil
		}
	}
	if e := checkSyntax(data); e != nil {
		return e
	}
	if f := decode(pacer, bytes.TrimSpace(data), reflect.ValueOf(v).Elem()); f != nil {
		if path := strings.TrimPrefix(f.path, "."); path != "" {
			return &engine.Error{Code: f.code, Detail: path + ": " + f.detail, Index: f.index}
		}
		return Errorf(f.code, "%s", f.detail)
	}
	return nil
}

// PlainUpdate reads the usual JSON of one update quickly. It reports false for anything wrong or
// unusual, which Parse then reads or refuses.
func PlainUpdate(data []byte) (engine.Update, bool) { return plainbatch.ParseUpdate(data) }

func checkSyntax(data []byte) *engine.Error {
	switch {
	case len(bytes.TrimSpace(data)) == 0:
		return Errorf(engine.InvalidRequest, "the input is empty; it must be JSON")
	case !utf8.Valid(data):
		return Errorf(engine.InvalidRequest, "the input is not UTF-8 text")
	case json.Valid(data):
		return nil
	}
	syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(data, new(struct{})))
	if !ok {
		return Errorf(engine.InvalidRequest, "the input is not JSON")
	}
	// Python writes these words for the floats that JSON lacks.
	for _, word := range []string{"NaN", "Infinity"} {
		if bytes.HasPrefix(data[max(syntax.Offset-1, 0):], []byte(word)) {
			return Errorf(engine.InvalidNumber, "%s at byte %d is not a finite number", word, syntax.Offset)
		}
	}
	return Errorf(engine.InvalidRequest, "the input is not one JSON value: %v, at byte %d", syntax, syntax.Offset)
}

// fault is a refusal that gathers its path as the descent unwinds.
type fault struct {
	code         engine.Code
	path, detail string
	// index is that of the update which holds the fault, if one does.
	index *int
}

func faultf(code engine.Code, format string, args ...any) *fault {
	return &fault{code: code, detail: fmt.Sprintf(format, args...)}
}

func (f *fault) under(format string, args ...any) *fault {
	f.path = fmt.Sprintf(format, args...) + f.path
	return f
}

func mismatch(code engine.Code, want string, data []byte) *fault {
	return faultf(code, "expected %s, found %.40s", want, bytes.Join(bytes.Fields(data[:min(len(data), 200)]), []byte(" ")))
}

// decode stores data, one valid JSON value with no space around it, in v.
func decode(pacer pace.Pacer, data []byte, v reflect.Value) *fault {
	switch setting := v.Addr().Interface().(type) {
	case *engine.Setting[float64]:
		return decodeSetting(pacer, data, setting)
	case *engine.Setting[engine.Retain]:
		return decodeSetting(pacer, data, setting)
	case *engine.Pair, *engine.Adjustment:
		return decodeStruct(pacer, data, v) // which is stricter than their own methods
	}
	if u, ok := v.Addr().Interface().(json.Unmarshaler); ok {
		err := u.UnmarshalJSON(data)
		if e, ok := errors.AsType[*engine.Error](err); ok {
			// The engine begins with the field's name, which the path will have.
			place, detail, _ := strings.Cut(e.Detail, ": ")
			return faultf(e.Code, "%s", detail).under("%s", strings.TrimLeftFunc(place, unicode.IsLetter))
		} else if err != nil {
			return faultf(engine.InvalidRequest, "%v", err)
		}
		return nil
	}
	kind := v.Kind()
	if data[0] == 'n' && (kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Map) {
		v.SetZero()
		return nil
	}
	switch kind {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return decode(pacer, data, v.Elem())
	case reflect.Struct:
		return decodeStruct(pacer, data, v)
	case reflect.Slice:
		return decodeSlice(pacer, data, v)
	case reflect.Map:
		return decodeMap(pacer, data, v)
	default:
		return decodeScalar(data, v)
	}
}

// decodeSetting is as strict about a setting's value as about any other.
func decodeSetting[T any](pacer pace.Pacer, data []byte, setting *engine.Setting[T]) *fault {
	setting.Given = true
	return decode(pacer, data, reflect.ValueOf(&setting.Value).Elem())
}

func decodeScalar(data []byte, v reflect.Value) *fault {
	if (data[0] != 'n' || v.Kind() == reflect.Interface) && json.Unmarshal(data, v.Addr().Interface()) == nil {
		return nil
	}
	isNumber := data[0] == '-' || '0' <= data[0] && data[0] <= '9'
	switch {
	case v.CanFloat() && isNumber:
		return faultf(engine.InvalidNumber, "%.40s is too large for a 64-bit float", data)
	case v.CanFloat():
		return mismatch(engine.InvalidNumber, "a number", data)
	case v.CanUint():
		return mismatch(engine.InvalidNumber, "a whole number, zero or more, that fits in 64 bits", data)
	case v.CanInt():
		return mismatch(engine.InvalidNumber, "a whole number that fits in 64 bits", data)
	case v.Kind() == reflect.String:
		return mismatch(engine.InvalidRequest, "a string in double quotes", data)
	case v.Kind() == reflect.Bool:
		return mismatch(engine.InvalidRequest, "true or false", data)
	default:
		return faultf(engine.InvalidNumber, "a number is too large for a 64-bit float")
	}
}

func decodeSlice(pacer pace.Pacer, data []byte, v reflect.Value) *fault {
	if data[0] != '[' {
		return mismatch(engine.InvalidRequest, "a list", data)
	}
	v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	for item := range items(data) {
		pacer.Checkpoint()
		n := v.Len()
		v.Grow(1)
		v.SetLen(n + 1)
		if f := decode(pacer, item, v.Index(n)); f != nil {
			if v.Type().Elem() == reflect.TypeFor[engine.Update]() {
				f.index = new(n)
			}
			return f.under("[%d]", n)
		}
	}
	return nil
}

func decodeMap(pacer pace.Pacer, data []byte, v reflect.Value) *fault {
	if data[0] != '{' {
		return mismatch(engine.InvalidRequest, "an object", data)
	}
	v.Set(reflect.MakeMap(v.Type()))
	for name, value := range members(data) {
		pacer.Checkpoint()
		key := reflect.ValueOf(name).Convert(v.Type().Key())
		if v.MapIndex(key).IsValid() {
			return faultf(engine.InvalidRequest, "%.40q appears twice", name)
		}
		elem := reflect.New(v.Type().Elem()).Elem()
		if f := decode(pacer, value, elem); f != nil {
			return f.under("[%.40q]", name)
		}
		v.SetMapIndex(key, elem)
	}
	return nil
}

func decodeStruct(pacer pace.Pacer, data []byte, v reflect.Value) *fault {
	if data[0] != '{' {
		return mismatch(engine.InvalidRequest, "an object", data)
	}
	fields := fieldsOf(v.Type())
	seen := make([]bool, len(fields))
	for name, value := range members(data) {
		i := slices.IndexFunc(fields, func(f field) bool { return f.name == name })
		if i < 0 {
			known := make([]string, len(fields))
			for i, f := range fields {
				known[i] = f.name
			}
			return faultf(engine.InvalidRequest, "unknown field %.40q; the fields are %s", name, strings.Join(known, ", "))
		}
		if seen[i] {
			return faultf(engine.InvalidRequest, "field %q appears twice", name)
		}
		seen[i] = true
		// JavaScript writes NaN as null, which must not pass for the default.
		if fields[i].optionalFloat && value[0] == 'n' {
			return faultf(engine.InvalidNumber, "null is not a number; give one, or leave the field out").under(".%s", name)
		}
		if f := decode(pacer, value, v.FieldByIndex(fields[i].index)); f != nil {
			return f.under(".%s", name)
		}
	}
	for i, f := range fields {
		if f.required && !seen[i] {
			return faultf(engine.InvalidRequest, "field %q is missing; give a number, or null to forbid the pair", f.name)
		}
	}
	return nil
}

type field struct {
	name          string
	index         []int
	optionalFloat bool
	// required is set for a pair's cost, which must not pass for 0 when it is left out.
	required bool
}

var fieldCache sync.Map // reflect.Type to []field

// fieldsOf lists a struct's JSON fields, with those of structs embedded by value.
func fieldsOf(t reflect.Type) []field {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.([]field)
	}
	var fields []field
	for _, f := range reflect.VisibleFields(t) {
		name, options, _ := strings.Cut(f.Tag.Get("json"), ",")
		if f.Anonymous || !f.IsExported() || name == "-" {
			continue
		}
		name = cmp.Or(name, f.Name)
		fields = append(fields, field{name, f.Index, options == "omitempty" && f.Type == reflect.TypeFor[*float64](), f.Type == reflect.TypeFor[engine.Cost]()})
	}
	fieldCache.Store(t, fields)
	return fields
}
