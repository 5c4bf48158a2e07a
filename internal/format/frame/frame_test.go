package frame

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestTheLayoutIsTheDocumentedOne(t *testing.T) {
	header := Header{JSONBytes: 2, Arrays: []Array{{Matrix, Float32, 3, 1}}}
	named := "OTNA\x02\x00\x01\x00\x02\x00\x00\x00" + "matrix" + strings.Repeat("\x00", 16) + "f4\x03\x00\x00\x00\x01\x00\x00\x00"
	if got := string(header.Append(nil)); got != named {
		t.Errorf("wrote %q", got)
	}
	for _, text := range []string{named, "OTNA\x01\x00\x04\x00\x02\x00\x00\x00\x03\x00\x00\x00\x01\x00\x00\x00"} {
		in := strings.NewReader(text + "{}")
		got, err := ReadHeader(in, 1)
		if err != nil || !reflect.DeepEqual(got, header) || in.Len() != 2 {
			t.Errorf("%q gave %v and %v, and left %d bytes", text, got, err, in.Len())
		}
	}
}

func TestBadTablesAreRefused(t *testing.T) {
	for want, arrays := range map[string][]Array{
		`of type "u1"`:         {{"a", "u1", 1, 1}},
		`two arrays named "a"`: {{"a", Int32, 1, 1}, {"a", Float64, 0, 0}},
		"no memory holds":      {{"a", Float64, math.MaxUint32, math.MaxUint32}},
		"65 arrays":            make([]Array, 65),
	} {
		_, err := ReadHeader(bytes.NewReader(Header{Arrays: arrays}.Append(nil)), 64)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDecode(t *testing.T) {
	for kind, data := range map[Type]string{
		Float32: "\x00\x00\x80\x3f\x00\x00\x00\xc0",
		Float64: "\x00\x00\x00\x00\x00\x00\xf0\x3f\x00\x00\x00\x00\x00\x00\x00\xc0",
		Int32:   "\x01\x00\x00\x00\xfe\xff\xff\xff",
	} {
		got := make([]float64, 2)
		Decode(got, kind, []byte(data))
		if !slices.Equal(got, []float64{1, -2}) {
			t.Errorf("%s gave %v", kind, got)
		}
	}
}
