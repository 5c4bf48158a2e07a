package backup

import (
	"bytes"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

func sample(t *testing.T, failure error) []byte {
	var file bytes.Buffer
	w := NewWriter(&file, Header{})
	if err := w.Add(Instance{Name: "x", Version: 7}, []byte("image")); err != nil {
		t.Fatal(err)
	}
	if err := w.Finish(failure); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestEveryFlippedBitCutAndAdditionIsRefused(t *testing.T) {
	whole := sample(t, nil)
	var got string
	if _, count, err := Read(bytes.NewReader(whole), nil, func(in Instance, image []byte) error {
		got = in.Name + string(image)
		return nil
	}); err != nil || count != 1 || got != "ximage" {
		t.Fatalf("read %d, %q: %v", count, got, err)
	}
	variants := [][]byte{append(bytes.Clone(whole), 0)}
	for i := range whole {
		variants = append(variants, whole[:i])
		for bit := range 8 {
			flipped := bytes.Clone(whole)
			flipped[i] ^= 1 << bit
			variants = append(variants, flipped)
		}
	}
	for _, variant := range variants {
		for _, visit := range []func(Instance, []byte) error{nil, func(Instance, []byte) error { return nil }} {
			if _, _, err := Read(bytes.NewReader(variant), nil, visit); wire.CodeOf(err) != engine.InvalidRequest {
				t.Fatalf("%q gave %v", variant, err)
			}
		}
	}
}

func TestARefusalGivesItsReason(t *testing.T) {
	for file, want := range map[string]string{
		string(sample(t, wire.Errorf(wire.Quarantined, "x is sick"))): "x is sick",
		"otnode backup 2\nmore":          `format "2"`,
		`{"sources": [], "targets": []}`: "not an otnode backup",
	} {
		if _, _, err := Read(strings.NewReader(file), nil, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
