package fsm

import (
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/packed"
	"github.com/otnode/otnode/internal/format/release"
)

// historyLength is how many results a watcher may fall behind.
const historyLength = 10_000

// maxText bounds the bytes of the IDs in a result, and of the detail in a refusal, since thousands
// of each are kept. It has room for 100 UUIDs.
const maxText = 4 << 10

// history holds the results of consecutive versions. A copy can be read while the original changes.
type history struct {
	// earlier are numbered by version, and end just before latest.
	earlier packed.Queue
	// latest is zero before the first version.
	latest engine.Result
}

func (h *history) empty() bool { return h.latest.Version == 0 }

func (h *history) oldest() uint64 { return h.earlier.First() }

func (h *history) add(result engine.Result) {
	if h.empty() {
		h.earlier = packed.StartingAt(result.Version)
	} else {
		h.earlier.Add(func(w *codec.Writer) { w.Result(h.latest) })
		h.earlier.KeepLast(historyLength - 1)
	}
	h.latest = result
}

// after returns the results that follow a version, which must be before the latest. It stops once
// their encodings add up to pageBytes.
func (h *history) after(version uint64, pageBytes int) (results []engine.Result) {
	if version+1 < h.latest.Version {
		for r := range h.earlier.From(version + 1) {
			pageBytes -= r.Left()
			results = append(results, r.Result())
			if pageBytes <= 0 {
				return results
			}
		}
	}
	return append(results, h.latest)
}

func (h *history) save(w *codec.StreamWriter) {
	if !w.Bool(!h.empty()) {
		return
	}
	if w.Format >= release.Format3 {
		h.earlier.Save(w)
	} else {
		w.Size(h.earlier.Len() + 1)
		for r := range h.earlier.From(0) {
			w.Result(r.Result())
			w.Spill()
		}
	}
	w.Result(h.latest)
}

func loadHistory(s *codec.Stream) (h history) {
	if !codec.Next(s, (*codec.Reader).Bool) {
		return h
	}
	if s.Format < release.Format3 {
		for range s.Count {
			result := codec.Next(s, (*codec.Reader).Result)
			if result.Version == 0 || !h.empty() && result.Version != h.latest.Version+1 {
				s.Fail()
			}
			h.add(result)
		}
		return h
	}
	h.earlier = packed.Load(s, func(version uint64, r *codec.Reader) {
		if r.Result().Version != version {
			r.Fail()
		}
	})
	h.latest = codec.Next(s, (*codec.Reader).Result)
	if h.empty() || h.latest.Version != h.earlier.Next() {
		s.Fail()
	}
	return h
}

// bounded leaves out the IDs that come after maxText bytes. It keeps the first.
func bounded(blocked *engine.Blocked) *engine.Blocked {
	if blocked == nil {
		return nil
	}
	text := 0
	for i, id := range blocked.IDs {
		text += len(id)
		if i > 0 && text > maxText {
			return &engine.Blocked{Side: blocked.Side, IDs: blocked.IDs[:i]}
		}
	}
	return blocked
}
