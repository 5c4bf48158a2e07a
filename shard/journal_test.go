package shard

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/internal/testutil/eventually"
	"github.com/otnode/otnode/shard/internal/wal"
)

func always() bool { return true }

// journalDisk runs a test's hook, if there is one, before each sync of a journal.
type journalDisk struct{ hook atomic.Pointer[func() error] }

type hookedFile struct {
	wal.File
	disk *journalDisk
}

func (d *journalDisk) wrap(f wal.File) wal.File { return hookedFile{f, d} }

func (d *journalDisk) beforeSync(hook func() error) { d.hook.Store(&hook) }

func (f hookedFile) Sync() error {
	if hook := f.disk.hook.Load(); hook != nil && *hook != nil {
		if err := (*hook)(); err != nil {
			return err
		}
	}
	return f.File.Sync()
}

func openTestLogs(t testing.TB, dir string, wrap func(wal.File) wal.File) (*logSet, []string) {
	t.Helper()
	s, names, err := openLogs(Config{Dir: dir, Sharing: always, wrapJournal: wrap, Log: slog.New(slog.DiscardHandler)})
	check(t, err)
	t.Cleanup(s.journal.Close)
	return s, names
}

// crashCopy returns a directory as it would be if the process were killed now.
func crashCopy(t *testing.T, dir string) string {
	to := t.TempDir()
	check(t, os.CopyFS(to, os.DirFS(dir)))
	return to
}

// modelLog is what a group's log must hold.
type modelLog struct {
	term, next uint64
	entries    []raft.Log
}

// recovered opens the logs in a directory, and then removes it.
func recovered(t *testing.T, dir string) map[string]modelLog {
	defer os.RemoveAll(dir)
	s, names := openTestLogs(t, dir, nil)
	found := map[string]modelLog{}
	for _, name := range names {
		l, err := s.open(name, false, func(error) {})
		check(t, err)
		found[name] = modelLog{term: l.head.Load().term, entries: entriesOf(t, l)}
		check(t, l.close())
	}
	s.journal.Close()
	return found
}

func sameLogs(a, b map[string]modelLog) bool {
	return maps.EqualFunc(a, b, func(a, b modelLog) bool { return a.term == b.term && slices.EqualFunc(a.entries, b.entries, sameEntry) })
}

// changeAtRandom makes the same change to a log and to its model.
func changeAtRandom(random *rand.Rand, l *replicaLog, m *modelLog) error {
	switch cut := random.IntN(len(m.entries) + 1); random.IntN(7) {
	case 0:
		last := m.next - uint64(len(m.entries)-cut) - 1
		m.entries = m.entries[cut:]
		return l.DeleteRange(0, last)
	case 1:
		m.next, m.entries = m.next-uint64(len(m.entries)-cut), slices.Clip(m.entries[:cut])
		return l.DeleteRange(m.next, m.next+1<<20)
	case 2:
		m.term++
		return l.changeHead(func(h *head) { h.term = m.term })
	}
	var batch []*raft.Log
	for range 1 + random.IntN(4) {
		size := random.IntN(300)
		if random.IntN(12) == 0 {
			size = bypassBytes
		}
		entry := raft.Log{Index: m.next, Term: m.term, Data: bytes.Repeat([]byte{byte(random.Int())}, size)}
		m.entries, m.next, batch = append(m.entries, entry), m.next+1, append(batch, &entry)
	}
	return l.StoreLogs(batch)
}

// Each step is checked as if the node were killed before the step's sync, and after the step.
// Some syncs fail, and some trims end before they drop the journal.
func TestACrashAtEachStepOfTheJournalLosesNothingAcknowledged(t *testing.T) {
	if testing.Short() {
		t.Skip("it is long, and has one goroutine")
	}
	t.Parallel()
	var disk journalDisk
	dir, random := t.TempDir(), rand.New(rand.NewPCG(3, 4))
	s, _ := openTestLogs(t, dir, disk.wrap)
	model, running := map[string]modelLog{}, map[string]*replicaLog{}
	stop := func(name string) {
		if l := running[name]; l != nil {
			check(t, l.close())
			delete(running, name)
		}
	}
	for step := range 70 {
		var crashes []string
		name, before, action := fmt.Sprint("g", random.IntN(2)), maps.Clone(model), random.IntN(20)
		m, held := model[name]
		if held && running[name] == nil {
			running[name] = must(s.open(name, false, func(error) {}))
		}
		failing := held && action == 0
		disk.beforeSync(func() error {
			if crashes = append(crashes, crashCopy(t, dir)); failing && len(crashes) == 1 {
				return syscall.EIO
			}
			return nil
		})
		switch {
		case !held:
			check(t, s.create(name, head{term: uint64(step)}, nil))
			model[name] = modelLog{term: uint64(step), next: 1}
		case action == 1:
			check(t, s.remove(name))
			stop(name)
			delete(model, name)
		case action == 2:
			stop(name)
		case action == 3:
			check(t, s.trim())
		case action == 4:
			b := s.lock(name)
			check(t, b.flush())
			b.flushing.Unlock()
		default:
			err := changeAtRandom(random, running[name], &m)
			if model[name] = m; errors.Is(err, ErrDisk) != (failing && len(crashes) > 0) {
				t.Fatalf("step %d: got %v", step, err)
			} else if err != nil {
				stop(name)
			} else if !slices.EqualFunc(entriesOf(t, running[name]), m.entries, sameEntry) {
				t.Fatalf("step %d: the entries differ", step)
			}
		}
		disk.beforeSync(nil)
		for _, crash := range crashes {
			if found := recovered(t, crash); !sameLogs(found, before) && !sameLogs(found, model) {
				t.Fatalf("step %d: a crash in it leaves neither the logs before it nor those after", step)
			}
		}
		if step%3 == 0 && !sameLogs(recovered(t, crashCopy(t, dir)), model) {
			t.Fatalf("step %d: a crash after it changes the logs", step)
		}
	}
	for name := range running {
		stop(name)
	}
	if check(t, s.close()); s.journal.Segments() > 0 || len(s.buffers) > 0 || !sameLogs(recovered(t, dir), model) {
		t.Fatal("a clean stop has left a journal, or the files lack something")
	}
}

// twoLogs has a group whose file is built, and one whose file is not, each with a last change
// that is only in the journal.
func twoLogs(t *testing.T) (dir string) {
	dir = t.TempDir()
	s, _ := openTestLogs(t, dir, nil)
	for _, name := range []string{"built", "new"} {
		check(t, s.create(name, head{}, nil))
		if name == "built" {
			check(t, s.trim())
		}
		l := must(s.open(name, false, func(error) {}))
		check(t, l.changeHead(func(h *head) { h.term = 7 }))
		t.Cleanup(func() { _ = l.close() })
	}
	return crashCopy(t, dir)
}

// The fixture is the start of a segment, with records of every kind. Never regenerate it.
func TestAJournalOfFormat2Opens(t *testing.T) {
	t.Parallel()
	dir, start := t.TempDir(), must(os.ReadFile("testdata/journal2"))
	segment := filepath.Join(dir, journalDir, "0000000000000000")
	check(t, errors.Join(os.Mkdir(filepath.Dir(segment), 0o700), os.WriteFile(segment, start, 0o600), os.Truncate(segment, 2*wal.SegmentBytes)))
	check(t, os.WriteFile(filepath.Join(dir, "g"+logSuffix), nil, 0o600))
	want := modelLog{term: 7, entries: []raft.Log{{Index: 2, Term: 7, Data: []byte("kept")}}}
	if found := recovered(t, dir); !sameLogs(found, map[string]modelLog{"g": want}) {
		t.Fatalf("it holds %+v", found)
	}
}

func TestALostJournalMakesEveryReplicaDamagedForGood(t *testing.T) {
	t.Parallel()
	dir := twoLogs(t)
	check(t, os.Truncate(must(filepath.Glob(filepath.Join(dir, journalDir, "*")))[0], 600))
	for range 2 {
		s, names := openTestLogs(t, dir, nil)
		for _, name := range []string{"built", "new"} {
			if _, err := s.open(name, true, nil); !errors.Is(err, ErrDamaged) || !slices.Contains(names, name) {
				t.Fatalf("%s: got %v, of %v", name, err, names)
			}
		}
		check(t, s.close())
	}
	s, _ := openTestLogs(t, dir, nil)
	check(t, errors.Join(s.remove("built"), s.remove("new"), s.create("new", head{term: 9}, nil), s.close()))
	if left := must(os.ReadDir(dir)); len(left) != 2 || left[0].Name() != "journal.damaged-1" || recovered(t, dir)["new"].term != 9 {
		t.Fatalf("a rebuilt replica does not open, or files are left: %v", left)
	}
}

func TestADamagedFileCostsOnlyItsOwnChangesInTheJournal(t *testing.T) {
	t.Parallel()
	dir := twoLogs(t)
	s, _ := openTestLogs(t, dir, nil)
	whole := must(os.ReadFile(s.path("built")))
	// The second is as a crash in the middle of building it would leave it.
	check(t, errors.Join(os.WriteFile(s.path("built"), whole[:pageSize], 0o600), os.WriteFile(s.path("new"), whole[:pageSize], 0o600), s.close()))
	// The file lacks its last change, so it must not pass even if it can be read again.
	check(t, os.WriteFile(s.path("built"), whole, 0o600))
	s, _ = openTestLogs(t, dir, nil)
	if _, err := s.open("built", true, nil); !errors.Is(err, ErrDamaged) || s.journal.Segments() > 0 {
		t.Fatalf("got %v, with %d segments left", err, s.journal.Segments())
	}
	l := must(s.open("new", true, nil))
	if check(t, l.close()); l.head.Load().term != 7 {
		t.Fatal("the other log has lost its term")
	}
}

func TestNothingIsAcknowledgedOnAFailedSyncOfTheJournal(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 1, 1<<20)
	check(t, nodes[0].Create("g", []peer.ID{"n0@1"}))
	commit(t, nodes, 3)
	g := nodes[0].group(t)
	nodes[0].disk.beforeSync(func() error { return syscall.ENOSPC })
	if _, err := g.Propose(t.Context(), []byte("doubtful")); !errors.Is(err, ErrDisk) || !errors.Is(err, syscall.ENOSPC) || errors.Is(err, ErrNotProposed) {
		t.Fatalf("got %v", err)
	}
	if nodes[0].faulty(t, ErrDisk); nodes[0].Create("other", nil) == nil {
		t.Fatal("a group was created")
	}
	nodes[0].disk.beforeSync(nil)
	commit(t, nodes, 1)
	if got := nodes[0].entries(t); !slices.Equal(got, []string{"0", "1", "2", "doubtful", "0"}) || len(nodes[0].Faults()) > 0 {
		t.Fatalf("it holds %q, with faults %v", got, nodes[0].Faults())
	}
}

// openTestLog returns a new, running log whose journal is on a disk with hooks.
func openTestLog(t *testing.T) (*logSet, *replicaLog, *journalDisk) {
	disk := new(journalDisk)
	s, _ := openTestLogs(t, t.TempDir(), disk.wrap)
	check(t, errors.Join(s.create("g", head{}, nil), s.trim()))
	l := must(s.open("g", false, func(error) {}))
	t.Cleanup(func() { _ = l.close() })
	return s, l, disk
}

func TestAFailedSyncDoesNotStopTheLogAgainOnceItHasReopened(t *testing.T) {
	t.Parallel()
	s, l, disk := openTestLog(t)
	disk.beforeSync(func() error { return syscall.EIO })
	if err := l.StoreLog(&raft.Log{Index: 1}); !errors.Is(err, ErrDisk) {
		t.Fatalf("got %v", err)
	}
	check(t, l.close())
	disk.beforeSync(nil)
	again := must(s.open("g", true, func(error) {}))
	check(t, errors.Join(again.sync(), again.close()))
}

// The node is killed while it syncs the record which says that a large entry has gone straight to
// the file. A power cut could still take that record, and with it the entry.
func TestALogDoesNotOpenOnARecordThatMayNotBeOnDisk(t *testing.T) {
	t.Parallel()
	s, l, disk := openTestLog(t)
	check(t, l.StoreLog(&raft.Log{Index: 1}))
	var killed string
	disk.beforeSync(func() error { killed = crashCopy(t, s.dir); return nil })
	check(t, l.StoreLog(&raft.Log{Index: 2, Data: make([]byte, bypassBytes)}))
	disk.beforeSync(func() error { return syscall.EIO })
	s, _ = openTestLogs(t, killed, disk.wrap)
	if _, err := s.open("g", true, nil); !errors.Is(err, ErrDisk) {
		t.Fatalf("while the journal cannot be synced, opening gives %v", err)
	}
	disk.beforeSync(nil)
	again := must(s.open("g", true, nil))
	if check(t, again.close()); again.head.Load().last.Index != 2 {
		t.Fatalf("it ends at %v", again.head.Load().last)
	}
}

func TestTheJournalKeepsWhatAFileFailsToTake(t *testing.T) {
	t.Parallel()
	for _, device := range []string{fullDisk, lyingDisk} {
		s, l, _ := openTestLog(t)
		want := map[string]modelLog{"g": {entries: []raft.Log{{Index: 1, Data: []byte("kept")}}}}
		check(t, l.StoreLog(&want["g"].entries[0]))
		breakDisk(t, l, device)
		if err := s.trim(); !errors.Is(err, ErrDisk) || !errors.Is(l.err(), ErrDisk) {
			t.Fatalf("%s: the trim gave %v, and the log %v", device, err, l.err())
		}
		if !sameLogs(recovered(t, crashCopy(t, s.dir)), want) {
			t.Fatalf("%s: a crash after the failure loses the entry", device)
		}
		check(t, errors.Join(l.close(), s.close()))
		if s.journal.Segments() > 0 || !sameLogs(recovered(t, s.dir), want) {
			t.Fatalf("%s: the file has not caught up once its disk works", device)
		}
	}
}

func TestATrimFreesTheEntriesOfARemovedLog(t *testing.T) {
	t.Parallel()
	logs, l, _ := openTestLog(t)
	check(t, l.StoreLog(&raft.Log{Index: 1}))
	now := time.Now()
	step := (&Store{logs: logs}).journalTrimmer(func() time.Time { return now })
	now = now.Add(trimAfterRemove)
	step()
	if logs.journal.Segments() == 0 {
		t.Fatal("the journal was trimmed early, though nothing was removed")
	}
	check(t, logs.remove("g"))
	step()
	if logs.journal.Segments() > 0 {
		t.Fatal("the journal keeps the removed entries")
	}
}

func TestTheJournalOfOneBusyLogStaysSmall(t *testing.T) {
	t.Parallel()
	logs, l, _ := openTestLog(t)
	now := time.Now()
	step := (&Store{logs: logs}).journalTrimmer(func() time.Time { return now })
	data := make([]byte, bypassBytes/2)
	for index := range uint64(3 * wal.SegmentBytes / len(data)) {
		check(t, l.StoreLog(&raft.Log{Index: index + 1, Data: data}))
		step()
		if got := logs.journal.Segments(); got > 1 {
			t.Fatalf("the journal has %d segments after %d entries", got, index+1)
		}
	}
}

// With one follower gone, a majority needs the leader's own disk.
func TestALeaderSendsDuringItsSyncAndCommitsOnlyAfterIt(t *testing.T) {
	t.Parallel()
	nodes := startGroup(t, 1<<20)
	commit(t, nodes, 1)
	nodes[2].Close()
	if leaderOf(t, nodes[:2]) != nodes[0] {
		nodes[0], nodes[1] = nodes[1], nodes[0]
	}
	leader, follower := nodes[0].group(t), nodes[1].group(t)
	last, synced := leader.raft.LastIndex(), make(chan struct{})
	release := sync.OnceFunc(func() { close(synced) })
	defer release()
	nodes[0].disk.beforeSync(func() error { <-synced; return nil })
	outcome := make(chan error, 1)
	go func() {
		_, err := leader.Propose(context.Background(), []byte("x"))
		outcome <- err
	}()
	eventually.True(t, "the follower has answered", func() bool { return leader.Holds(nodes[1].id, last+1) })
	// Raft would commit within microseconds of hearing that answer.
	wait.Pause(t.Context(), electionTimeout/8)
	if len(outcome) > 0 || leader.raft.CommitIndex() > last || follower.raft.CommitIndex() > last {
		t.Fatal("the entry was committed with one copy on disk")
	}
	release()
	converge(t, nodes[:2], 2)
}

func TestNoJournalIsWrittenUntilSharingIsAllowed(t *testing.T) {
	t.Parallel()
	var allowed atomic.Bool
	nodes := startNodes(t, 1, 1<<20, func(c *Config) { c.Sharing = allowed.Load })
	check(t, nodes[0].Create("g", []peer.ID{"n0@1"}))
	commit(t, nodes, 2)
	if _, err := os.Stat(filepath.Join(nodes[0].config.Dir, journalDir)); err == nil {
		t.Fatal("there is a journal")
	}
	allowed.Store(true)
	commit(t, nodes, 2)
	// An entry for the configuration, and one for the election, come first.
	if found := recovered(t, crashCopy(t, nodes[0].config.Dir)); len(found["g"].entries) != 6 || nodes[0].logs.journal.Stats().Records != 2 {
		t.Fatalf("a crash leaves %d entries, after %+v", len(found["g"].entries), nodes[0].logs.journal.Stats())
	}
}

// FuzzSharedFormats gives any bytes to the decoders of the journal's records and of shared appends.
func FuzzSharedFormats(f *testing.F) {
	entries := []*raft.Log{{Index: 4, Term: 2, Data: []byte("x"), Extensions: checkpointMark}}
	f.Add(journalRecord{changeRecord, "g", head{first: 1, last: Position{2, 4}}, encodeEntries(entries)}.encode())
	f.Add(encodeAppend("g", &raft.AppendEntriesRequest{RPCHeader: header, Term: 2, PrevLogEntry: 3, PrevLogTerm: 1, LeaderCommitIndex: 2, Entries: entries}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := decodeJournalRecord(data); err == nil && !reflect.DeepEqual(must(decodeJournalRecord(r.encode())), r) {
			t.Fatalf("%+v does not survive", r)
		}
		if group, args, err := decodeAppend(data); err == nil && encodeAppend(group, args) != nil {
			if name, again, err := decodeAppend(encodeAppend(group, args)); err != nil || name != group || !reflect.DeepEqual(again, args) {
				t.Fatalf("%+v does not survive: %v", args, err)
			}
		}
	})
}
