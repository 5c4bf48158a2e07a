package packed

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/otnode/otnode/internal/format/codec"
)

func texts(q *Queue, from uint64) (all []string) {
	for record := range q.From(from) {
		all = append(all, record.Text())
	}
	return all
}

func saved(t *testing.T, q Queue) []byte {
	var file bytes.Buffer
	w := codec.NewStreamWriter(&file, recordFormat)
	q.Save(w)
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func readText(_ uint64, record *codec.Reader) { record.Text() }

func TestAQueueAgreesWithASlice(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	q := StartingAt(7)
	var model []string
	for step := range 400 {
		before, modelBefore := q, model
		text := strings.Repeat(string(rune('a'+step%26)), random.IntN(1<<random.IntN(17)))
		q.Add(func(w *codec.Writer) { w.Text(text) })
		model = append(model, text)
		switch random.IntN(40) {
		case 0:
			count := random.IntN(100)
			q.KeepLast(count)
			model = model[max(0, len(model)-count):]
		case 1:
			q.Shrink(0)
			if q.Len() == 0 || len(q.sealed) > 1 {
				t.Fatalf("step %d: %d records in %d blocks are left", step, q.Len(), len(q.sealed))
			}
			model = model[len(model)-q.Len():]
		case 2:
			s := codec.NewStream(iotest.HalfReader(bytes.NewReader(saved(t, q))))
			q = Load(s, readText)
			if s.Err() != nil {
				t.Fatalf("step %d: %v", step, s.Err())
			}
		}
		skip := random.IntN(len(model) + 1)
		if q.Next() != uint64(8+step) || !slices.Equal(texts(&q, q.First()+uint64(skip)), model[skip:]) {
			t.Fatalf("step %d: the queue differs from the slice", step)
		}
		if !slices.Equal(texts(&before, 0), modelBefore) {
			t.Fatalf("step %d: an earlier copy has changed", step)
		}
	}
}

func TestAQueueThatIsCutShortIsRefused(t *testing.T) {
	var q Queue
	for range 40 {
		q.Add(func(w *codec.Writer) { w.Text(strings.Repeat("x", 830)) })
	}
	whole := saved(t, q)
	for length := range whole {
		s := codec.NewStream(bytes.NewReader(whole[:length]))
		Load(s, readText)
		if s.Err() == nil {
			t.Fatalf("%d of %d bytes were taken", length, len(whole))
		}
	}
}
