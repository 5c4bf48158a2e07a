package claim

import "reflect"

// A value is held once as itself, and as text in a buffer that doubles and is then copied. The
// buffer that it has outgrown may not have been freed yet.
const (
	textCopies = 4
	// BytesPerNumber and BytesPerString include the name of the field. A string's text comes on top.
	BytesPerNumber = 72
	BytesPerString = 128
)

// ForJSON estimates the most memory that a value takes while it is turned into JSON.
func ForJSON(v any) int64 { return measure(reflect.ValueOf(v)) }

func measure(v reflect.Value) (bytes int64) {
	switch v.Kind() {
	case reflect.Invalid:
	case reflect.String:
		return BytesPerString + textCopies*escapedLength(v.String())
	case reflect.Pointer, reflect.Interface:
		return measure(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			if field := v.Field(i); field.CanInterface() {
				bytes += measure(field)
			}
		}
	case reflect.Map:
		for entry := v.MapRange(); entry.Next(); {
			bytes += measure(entry.Key()) + measure(entry.Value())
		}
	case reflect.Slice:
		if v.Type().Elem().Kind() == reflect.Float64 {
			return BytesPerNumber * int64(v.Len())
		}
		for i := range v.Len() {
			bytes += measure(v.Index(i))
		}
	default:
		return BytesPerNumber
	}
	return bytes
}

// escapedLength is at least the length of a string of valid UTF-8 in JSON.
func escapedLength(s string) (length int64) {
	for i := range len(s) {
		length += int64(escapedBytes[s[i]])
	}
	return length
}

// escapedBytes has the most that each byte of a string takes in JSON.
var escapedBytes = func() (table [256]uint8) {
	for b := range table {
		switch {
		case b < ' ', b == '<', b == '>', b == '&':
			table[b] = uint8(len(`\u0000`))
		case b == '"', b == '\\', b > '~':
			table[b] = 2 // the three bytes of a line separator become six
		default:
			table[b] = 1
		}
	}
	return table
}()
