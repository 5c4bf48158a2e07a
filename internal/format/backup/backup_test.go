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
	w := NewWriter(&file, Header{Tokens: 1})
	w.AddTokens([]string{"token"})
	if err := w.Add(Instance{Name: "x", Version: 7}, strings.NewReader("image")); err != nil {
		t.Fatal(err)
	}
	if err := w.Finish(failure); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestEveryFlippedBitCutAndAdditionIsRefused(t *testing.T) {
	whole := sample(t, nil)
	c, err := Read(bytes.NewReader(whole), nil)
	if err != nil || len(c.Instances) != 1 || len(c.TokenLists) != 1 {
		t.Fatalf("read %+v: %v", c, err)
	}
	text := func(e Extent) string { return string(whole[e.Offset:][:e.Size]) }
	if got := c.Instances[0].Name + text(c.Instances[0].Image) + text(c.TokenLists[0]); got != `ximage["token"]` {
		t.Fatalf("read %q", got)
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
		if _, err := Read(bytes.NewReader(variant), nil); wire.CodeOf(err) != engine.InvalidRequest {
			t.Fatalf("%q gave %v", variant, err)
		}
	}
}

func TestARefusalGivesItsReason(t *testing.T) {
	for file, want := range map[string]string{
		string(sample(t, wire.Errorf(wire.Quarantined, "x is sick"))): "x is sick",
		"otnode backup 2\nmore":          `format "2"`,
		`{"sources": [], "targets": []}`: "not an otnode backup",
	} {
		if _, err := Read(strings.NewReader(file), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
