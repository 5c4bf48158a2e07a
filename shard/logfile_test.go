package shard

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/format/codec"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func sameEntry(a, b raft.Log) bool {
	return a.Index == b.Index && a.Term == b.Term && a.Type == b.Type && bytes.Equal(a.Data, b.Data) && bytes.Equal(a.Extensions, b.Extensions)
}

// quickLog opens a log that does not sync, and has no journal.
func quickLog(t testing.TB, path string) *replicaLog {
	t.Helper()
	file := must(os.OpenFile(path, os.O_RDWR, 0))
	h, err := prepareLog(file, false, new(watchdog))
	check(t, err)
	b := &logBuffer{logs: new(logSet), flushed: &h}
	b.head.Store(&h)
	b.file.Store(must(openBolt(file, h, true)))
	b.owner = &replicaLog{logBuffer: b, failed: func(error) {}, ended: make(chan struct{})}
	return b.owner
}

func entriesOf(t testing.TB, l *replicaLog) (entries []raft.Log) {
	t.Helper()
	for h, i := l.head.Load(), uint64(0); h.holds(h.first + i); i++ {
		var entry raft.Log
		check(t, l.GetLog(h.first+i, &entry))
		entries = append(entries, entry)
	}
	return entries
}

func TestTheLogAgreesWithASliceAndAlwaysVerifies(t *testing.T) {
	if testing.Short() {
		t.Skip("it is long, and has one goroutine")
	}
	t.Parallel()
	path, random := filepath.Join(t.TempDir(), "g.log"), rand.New(rand.NewPCG(1, 2))
	check(t, createLog(path, head{}, nil))
	var model []raft.Log
	next := uint64(1)
	for term := range uint64(90) {
		l := quickLog(t, path)
		if !slices.EqualFunc(entriesOf(t, l), model, sameEntry) {
			t.Fatalf("step %d: the entries differ", term)
		}
		switch cut := random.IntN(len(model) + 1); random.IntN(7) {
		case 0:
			check(t, l.DeleteRange(0, next-uint64(len(model)-cut)-1))
			model = model[cut:]
		case 1:
			next -= uint64(len(model) - cut)
			check(t, l.DeleteRange(next, next+1<<20))
			model = model[:cut]
		case 2:
			// A crash in the middle of a delete leaves records outside the head's range.
			if cut > 1 && cut < len(model) {
				model, next = model[1:cut], model[cut].Index
				check(t, l.file.Load().store(head{first: model[0].Index, last: Position{model[len(model)-1].Term, next - 1}}, nil))
			}
		default:
			var batch []*raft.Log
			for range 1 + random.IntN(300) {
				model = append(model, raft.Log{Index: next, Term: term, Data: bytes.Repeat([]byte{byte(next)}, random.IntN(1<<random.IntN(14)))})
				batch, next = append(batch, new(model[len(model)-1])), next+1
			}
			check(t, l.StoreLogs(batch))
		}
		check(t, l.close())
	}
}

// sampleLog has a branch, a record that overflows its page, free pages and a vote.
func sampleLog(t testing.TB) (data []byte, h head, entries []raft.Log) {
	path := filepath.Join(t.TempDir(), "g.log")
	check(t, createLog(path, head{term: 1, floor: Position{1, 1}}, nil))
	l := quickLog(t, path)
	for i := range uint64(24) {
		check(t, l.StoreLog(&raft.Log{Index: i + 1, Term: 1 + i/8, Data: bytes.Repeat([]byte{byte(i)}, 200+5000*int(i/23))}))
	}
	check(t, l.DeleteRange(1, 2))
	check(t, l.changeHead(func(h *head) { h.term, h.voteTerm, h.candidate = 3, 3, "n1@1" }))
	h, entries = *l.head.Load(), entriesOf(t, l)
	check(t, l.close())
	return must(os.ReadFile(path)), h, entries
}

// useLog has Bolt read and write a file that has passed, and checks it again.
func useLog(t *testing.T, path string, data []byte) (head, []raft.Log) {
	t.Helper()
	check(t, os.WriteFile(path, data, 0o600))
	l := quickLog(t, path)
	h, entries := *l.head.Load(), entriesOf(t, l)
	check(t, l.DeleteRange(h.first, h.first))
	check(t, l.StoreLog(&raft.Log{Index: h.last.Index + 1, Term: h.last.Term}))
	check(t, l.close())
	check(t, quickLog(t, path).close())
	return h, entries
}

func TestEveryFlippedBitAndCutIsDetectedOrHarmless(t *testing.T) {
	if testing.Short() {
		t.Skip("it is long, and has one goroutine")
	}
	t.Parallel()
	data, want, entries := sampleLog(t)
	path, detected := filepath.Join(t.TempDir(), "g.log"), 0
	try := func(what string, at int, data []byte, use bool) {
		h, err := verifyLog(bytes.NewReader(data), int64(len(data)))
		got := entries
		if err != nil {
			detected++
			return
		} else if use {
			h, got = useLog(t, path, data)
		}
		if h != want || !slices.EqualFunc(got, entries, sameEntry) {
			t.Fatalf("a %s at byte %d has changed the log unseen", what, at)
		}
	}
	for at := range data {
		// Every bit of the headers and first elements, and a sample of the rest.
		for bit := range 8 {
			if at%pageSize < 64 || (8*at+bit)%127 == 0 {
				data[at] ^= 1 << bit
				try("flip", at, data, (8*at+bit)%47 == 0)
				data[at] ^= 1 << bit
			}
		}
		if at%1024 == 0 {
			try("cut", at, data[:at], true)
			try("tail of zeros", at, append(slices.Clone(data[:at]), make([]byte, len(data)-at)...), true)
		}
	}
	if detected < 2000 {
		t.Fatalf("only %d changes were detected", detected)
	}
}

// A crash before a commit's description is written can leave any of its other pages.
func TestATornCommitLeavesTheLogBeforeIt(t *testing.T) {
	t.Parallel()
	before, want, entries := sampleLog(t)
	path := filepath.Join(t.TempDir(), "g.log")
	check(t, os.WriteFile(path, before, 0o600))
	l := quickLog(t, path)
	before = must(os.ReadFile(path)) // opening is a commit too
	check(t, l.StoreLog(&raft.Log{Index: want.last.Index + 1, Term: 3, Data: make([]byte, 3*pageSize)}))
	check(t, l.close())
	after := must(os.ReadFile(path))
	for end := 2 * pageSize; end <= len(after); end += pageSize / 2 {
		torn := slices.Concat(before[:2*pageSize], after[2*pageSize:end], before[min(end, len(before)):])
		if h, got := useLog(t, path, torn); h != want || !slices.EqualFunc(got, entries, sameEntry) {
			t.Fatalf("torn at byte %d, the log has changed", end)
		}
	}
}

func TestDamageToAnOpenLogIsAnError(t *testing.T) {
	t.Parallel()
	data, h, _ := sampleLog(t)
	for name, damaged := range map[string][]byte{
		"emptied": nil,
		"cut":     data[:2*pageSize],
		"zeroed":  append(slices.Clone(data[:2*pageSize]), make([]byte, len(data)-2*pageSize)...),
		"changed": bytes.ReplaceAll(data, []byte{9, 9, 9, 9}, []byte{9, 9, 8, 9}),
	} {
		path := filepath.Join(t.TempDir(), "g.log")
		check(t, os.WriteFile(path, data, 0o600))
		l := quickLog(t, path)
		check(t, os.WriteFile(path, damaged, 0o600))
		// A page past the end of the file faults just as one does that the disk fails to read.
		want := ErrDamaged
		if len(damaged) < len(data) {
			want = ErrUnreadable
		}
		if err := l.GetLog(10, new(raft.Log)); !errors.Is(err, want) || l.StoreLog(&raft.Log{Index: h.last.Index + 1}) == nil {
			t.Errorf("%s: got %v, or the log goes on", name, err)
		}
		check(t, l.close())
		if _, err := openLog(path, false, new(watchdog)); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: opening it again gives %v", name, err)
		}
	}
}

func FuzzLogFile(f *testing.F) {
	data, want, entries := sampleLog(f)
	f.Add(uint32(0), []byte{})
	f.Add(uint32(pageSize+20), []byte{1})
	f.Add(uint32(5*pageSize+10), []byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff})
	path := filepath.Join(f.TempDir(), "g.log")
	f.Fuzz(func(t *testing.T, at uint32, patch []byte) {
		damaged := slices.Clone(data)
		copy(damaged[int(at)%len(data):], patch)
		if _, err := verifyLog(bytes.NewReader(damaged), int64(len(damaged))); err != nil {
			return
		}
		if h, got := useLog(t, path, damaged); h != want || !slices.EqualFunc(got, entries, sameEntry) {
			t.Fatal("the log has changed unseen")
		}
	})
}

// FuzzLogRecords gives the decoders any content under a good checksum.
func FuzzLogRecords(f *testing.F) {
	for _, record := range [][]byte{
		head{first: 1, last: Position{2, 3}, candidate: "a"}.encode(), encodeEntry(&raft.Log{Term: 2, Data: []byte("x"), Extensions: checkpointMark}),
	} {
		f.Add(record[:len(record)-4])
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		if h, err := decodeHead(codec.Seal(headKey, slices.Clone(content))); err == nil && must(decodeHead(h.encode())) != h {
			t.Fatalf("%+v does not survive", h)
		}
		record := codec.Seal(entryKey(7), slices.Clone(content))
		if entry, err := decodeEntry(7, record); err == nil && !sameEntry(must(decodeEntry(7, encodeEntry(&entry))), entry) {
			t.Fatalf("%+v does not survive", entry)
		}
		if _, err := decodeEntry(8, record); err == nil {
			t.Fatal("an entry passed for another")
		}
	})
}
