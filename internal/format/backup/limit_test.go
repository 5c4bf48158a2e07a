package backup

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/guard"
)

func TestLimitStopsBeforeTheImage(t *testing.T) {
	const imageBytes = 1 << 20
	var file bytes.Buffer
	w := NewWriter(&file, Header{})
	_ = w.Add(Instance{Tenant: "t", Name: "small"}, strings.NewReader("image"))
	shape := engine.Shape{Metric: engine.Cosine, Sources: 10, Targets: 100, Dimensions: 5}
	_ = w.Add(Instance{Tenant: "t", Name: "large", Shape: shape}, bytes.NewReader(make([]byte, imageBytes)))
	if err := w.Finish(nil); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		limits   engine.Limits
		maxImage int64
		detail   string
	}{
		{engine.Limits{Points: 100, Dimensions: 5, Memory: shape.Memory()}, imageBytes, ""},
		{engine.Limits{Points: 99}, 0, "--max-points"},
		{engine.Limits{Dimensions: 4}, 0, "--max-dimensions"},
		{engine.Limits{Memory: shape.Memory() - 1}, 0, "--memory-budget"},
		{engine.Limits{}, imageBytes - 1, "--max-restore-bytes"},
	} {
		for _, cut := range []func(io.Reader) io.Reader{iotest.HalfReader, iotest.OneByteReader} {
			source := bytes.NewReader(file.Bytes())
			limits := Limits{CheckShape: func(s engine.Shape) error { return guard.CheckShape(c.limits, s) }, MaxImage: c.maxImage, Memory: (*guard.Hold)(nil)}
			contents, err := Read(cut(source), &limits)
			count := len(contents.Instances)
			if c.detail == "" {
				if err != nil || count != 2 {
					t.Errorf("read %d instances: %v", count, err)
				}
			} else if wire.CodeOf(err) != engine.LimitExceeded || !strings.Contains(err.Error(), "t/large") ||
				!strings.Contains(err.Error(), c.detail) || source.Len() < imageBytes-4096 {
				t.Errorf("got %v with %d bytes unread, want %s", err, source.Len(), c.detail)
			}
		}
	}
}

// held records the most that a request has held.
type held struct {
	*guard.Hold
	most int64
}

func (h *held) Set(bytes int64) error {
	h.most = max(h.most, bytes)
	return nil
}

func TestReadChargesForTheNumberOfInstancesAndNotTheirSize(t *testing.T) {
	charge := func(instances, imageBytes int) int64 {
		var file bytes.Buffer
		w := NewWriter(&file, Header{})
		for range instances {
			_ = w.Add(Instance{}, bytes.NewReader(make([]byte, imageBytes)))
		}
		_ = w.Finish(nil)
		var memory held
		if _, err := Read(&file, &Limits{CheckShape: func(engine.Shape) error { return nil }, Memory: &memory}); err != nil {
			t.Fatal(err)
		}
		return memory.most
	}
	if small, large, many := charge(2, 1), charge(2, 1<<20), charge(102, 1); large != small || many < small+100*bytesPerRecord {
		t.Errorf("two small instances are charged %d bytes, two large ones %d, and 102 small ones %d", small, large, many)
	}
}
