package input

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// write makes a file in the working directory, which the test has changed to a
// temporary one so that messages have short names.
func write(t testing.TB, name, content string) File {
	t.Helper()
	return File{}.holding(t, name, content)
}

// holding is write for a file with flags.
func (f File) holding(t testing.TB, name, content string) File {
	t.Helper()
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	f.Path = name
	return f
}

func asJSON(t *testing.T, v any) string {
	t.Helper()
	data, err := json.Marshal(v)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func utf16(order unicode.Endianness, mark unicode.BOMPolicy, s string) string {
	encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(s)
	return encoded
}

func gzipped(s string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	fmt.Fprint(w, s)
	w.Close()
	return out.String()
}

// npy makes an array of float64 with the given shape, such as "2, 3".
func npy(shape string, values ...float64) string {
	header := fmt.Sprintf("%-117s\n", "{'descr': '<f8', 'fortran_order': False, 'shape': ("+shape+"), }")
	data, _ := binary.Append([]byte("\x93NUMPY\x01\x00"+string(rune(len(header)))+"\x00"+header), binary.LittleEndian, values)
	return string(data)
}

func wantRefusal(t *testing.T, err error, code engine.Code, details ...string) {
	t.Helper()
	for _, detail := range details {
		if wire.CodeOf(err) != code || !strings.Contains(err.Error(), detail) {
			t.Errorf("got %s: %v\nwant %s: %s", wire.CodeOf(err), err, code, detail)
		}
	}
}
