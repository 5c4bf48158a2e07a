package arrayfile

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func read(data []byte) (*Array, error) {
	r := bytes.NewReader(data)
	h, err := ReadHeader(r)
	if err != nil {
		return nil, err
	}
	return h.Read(r, 0)
}

// sample is a file that NumPy wrote, with the rows that NumPy says it holds, or
// with none if it must be refused. testdata/samples.py makes them.
type sample struct {
	Name string
	File []byte
	Rows [][]float64
}

func samples(t testing.TB) (all []sample) {
	t.Helper()
	data, err := os.ReadFile("testdata/samples.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	for line := range bytes.Lines(data) {
		var s sample
		if err := json.Unmarshal(line, &s); err != nil {
			t.Fatal(err)
		}
		all = append(all, s)
	}
	if len(all) == 0 {
		t.Fatal("no samples")
	}
	return all
}

func rowsOf(a *Array) [][]float64 {
	rows := make([][]float64, a.Rows)
	for r := range rows {
		for c := range a.Columns {
			rows[r] = append(rows[r], a.Number(r, c))
		}
	}
	return rows
}

func TestFilesFromNumPy(t *testing.T) {
	for _, s := range samples(t) {
		switch a, err := read(s.File); {
		case s.Rows == nil:
			if err == nil || !strings.Contains(err.Error(), "save") {
				t.Errorf("%s: got %v, want a refusal with a fix", s.Name, err)
			}
		case err != nil:
			t.Errorf("%s: %v", s.Name, err)
		case !slices.EqualFunc(rowsOf(a), s.Rows, slices.Equal):
			t.Errorf("%s: got %v, want %v", s.Name, rowsOf(a), s.Rows)
		}
	}
}

func idx(code byte, shape []uint32, values any) []byte {
	data, _ := binary.Append([]byte{0, 0, code, byte(len(shape))}, binary.BigEndian, shape)
	data, _ = binary.Append(data, binary.BigEndian, values)
	return data
}

func TestIDXTypes(t *testing.T) {
	for code, values := range map[byte]any{
		0x09: []int8{-3, 100}, 0x0B: []int16{-3, 100}, 0x0C: []int32{-3, 100}, 0x0D: []float32{-3, 100}, 0x0E: []float64{-3, 100},
	} {
		if a, err := read(idx(code, []uint32{1, 2, 1}, values)); err != nil || a.Rows != 1 || !slices.Equal(rowsOf(a)[0], []float64{-3, 100}) {
			t.Errorf("type %#x: got %+v, %v", code, a, err)
		}
	}
}

func TestLargeIntegersAreExactAsText(t *testing.T) {
	a := &Array{Header: Header{Rows: 1, Columns: 1, element: element{'i', 8, binary.BigEndian}}, data: binary.BigEndian.AppendUint64(nil, 1<<62+1)}
	if got := a.Text(0, 0); got != "4611686018427387905" {
		t.Error(got)
	}
}

func TestHalfKeepsWhatIsNotFinite(t *testing.T) {
	if !math.IsInf(Half(0x7c00), 1) || !math.IsInf(Half(0xfc00), -1) || !math.IsNaN(Half(0x7e00)) {
		t.Error(Half(0x7c00), Half(0xfc00), Half(0x7e00))
	}
}

func TestAHeaderAloneCostsNoMemory(t *testing.T) {
	for _, data := range [][]byte{
		idx(0x0E, []uint32{1 << 15, 1 << 15}, []byte{}),
		idx(0x0E, []uint32{1 << 31, 1 << 31, 1 << 31}, []byte{}),
		[]byte("\x93NUMPY\x02\x00\xff\xff\xff\xff"),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := read(data)
		runtime.ReadMemStats(&after)
		if spent := after.TotalAlloc - before.TotalAlloc; err == nil || spent > 1<<20 {
			t.Errorf("%q: spent %d bytes, %v", data, spent, err)
		}
	}
}

// An array that is accepted has all of its elements, and a shorter file is refused.
func FuzzRead(f *testing.F) {
	for _, s := range samples(f) {
		f.Add(s.File)
	}
	f.Add(idx(0x08, []uint32{2, 1, 2}, []byte{1, 2, 3, 4}))
	f.Fuzz(func(t *testing.T, data []byte) {
		a, err := read(data)
		if err != nil {
			return
		}
		rowsOf(a)
		if _, err := read(data[:len(data)-1]); err == nil {
			t.Fatal("a file that is cut short is accepted")
		}
	})
}
