package backup

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"slices"
	"testing"

	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/frugal"
)

// FuzzRead gives any content a good checksum, as anyone who edits a backup can.
func FuzzRead(f *testing.F) {
	for _, failure := range []error{nil, errors.New("it failed")} {
		var file bytes.Buffer
		w := NewWriter(&file, Header{Tenants: map[string]json.RawMessage{"t": []byte("{}")}})
		if err := errors.Join(w.Add(Instance{Name: "x"}, []byte("image")), w.Add(Instance{Name: "y"}, nil), w.Finish(failure)); err != nil {
			f.Fatal(err)
		}
		if failure == nil {
			file.Truncate(file.Len() - sha256.Size)
		}
		f.Add(file.Bytes())
	}
	f.Add([]byte(magic + format + "H\x00\x00\x00\x00\x03\xff\xff\xff{}"))
	f.Fuzz(func(t *testing.T, content []byte) {
		sum := sha256.Sum256(content)
		file := slices.Concat(content, sum[:])
		frugal.Check(t, len(file), func() {
			visited := 0
			_, count, err := Read(bytes.NewReader(file), nil, func(Instance, []byte) error { visited++; return nil })
			_, skimmed, skimErr := Read(bytes.NewReader(file), nil, nil)
			if wire.CodeOf(err) != wire.CodeOf(skimErr) || err == nil && (visited != count || skimmed != count) {
				t.Fatalf("one pass gave %d of %d, %v, and the other %d, %v", visited, count, err, skimmed, skimErr)
			}
			if _, _, err := Read(bytes.NewReader(file[:len(file)-1]), nil, nil); err == nil && skimErr == nil {
				t.Fatal("a backup that is cut short was taken")
			}
		})
	})
}
