package backup

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/otnode/otnode/internal/testutil/frugal"
)

// FuzzRead gives any content a good checksum, as anyone who edits a backup can.
func FuzzRead(f *testing.F) {
	for _, failure := range []error{nil, errors.New("it failed")} {
		var file bytes.Buffer
		w := NewWriter(&file, Header{Tenants: map[string]json.RawMessage{"t": []byte("{}")}})
		if err := errors.Join(w.Add(Instance{Name: "x"}, strings.NewReader("image")), w.Add(Instance{Name: "y"}, strings.NewReader("")), w.Finish(failure)); err != nil {
			f.Fatal(err)
		}
		if failure == nil {
			file.Truncate(file.Len() - sha256.Size)
		}
		f.Add(file.Bytes())
	}
	f.Add([]byte(magic + plainFormat + "H\x00\x00\x00\x00\x03\xff\xff\xff{}"))
	f.Fuzz(func(t *testing.T, content []byte) {
		sum := sha256.Sum256(content)
		file := slices.Concat(content, sum[:])
		frugal.Check(t, len(file), func() {
			c, err := Read(bytes.NewReader(file), nil)
			for _, in := range c.Instances {
				if in.Image.Offset+in.Image.Size > int64(len(content)) && err == nil {
					t.Fatalf("the image %+v is outside the file", in.Image)
				}
			}
			if _, cutErr := Read(bytes.NewReader(file[:len(file)-1]), nil); cutErr == nil && err == nil {
				t.Fatal("a backup that is cut short was taken")
			}
		})
	})
}
