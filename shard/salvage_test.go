package shard

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/otnode/otnode/internal/net/peer"
)

// crashWithDamage closes the node, and leaves its logs as a kill would, but for a text that is
// spoilt wherever the journal has it. It returns the damaged segment.
func (n *testNode) crashWithDamage(t *testing.T, text string) (segment []byte) {
	dir := crashCopy(t, n.config.Dir)
	n.Close()
	n.config.Dir = dir
	paths := must(filepath.Glob(filepath.Join(dir, journalDir, "*")))
	last := paths[len(paths)-1]
	segment = bytes.ReplaceAll(must(os.ReadFile(last)), []byte(text), bytes.ToUpper([]byte(text)))
	check(t, os.WriteFile(last, segment, 0o600))
	return segment
}

func TestAnOnlyVoterGoesOnWithoutItsDamagedJournalOnRequest(t *testing.T) {
	t.Parallel()
	// The log's file is never written, written before the damaged record, or written after it.
	for flushAfter, want := range map[string][]string{"": {"a", "b"}, "a": {"a", "b"}, "c": {"a", "b", "spoilt", "c"}} {
		n := startNodes(t, 1, 1<<20)[0]
		check(t, errors.Join(n.Create("g", []peer.ID{n.id}), n.Create("shared", []peer.ID{n.id, "other@1"})))
		g := leaderOf(t, []*testNode{n}).group(t)
		for _, entry := range []string{"a", "b", "spoilt", "c"} {
			must(g.Propose(t.Context(), []byte(entry)))
			if entry == flushAfter {
				b := n.logs.lock("g")
				check(t, b.flush())
				b.flushing.Unlock()
			}
		}
		term := g.raft.CurrentTerm()
		segment := n.crashWithDamage(t, "spoilt")
		n.open()
		n.faulty(t, ErrDamaged)
		n.Close()

		n.config.AcceptJournalLoss = true
		n.open()
		commit(t, []*testNode{n}, 1)
		if got := n.entries(t); !slices.Equal(got, append(want, "0")) || n.group(t).raft.CurrentTerm() < term+forcedTerms {
			t.Errorf("with a flush after %q it holds %q, in term %d", flushAfter, got, n.group(t).raft.CurrentTerm())
		}
		if _, err := n.Await(t.Context(), "shared"); !errors.Is(err, ErrDamaged) {
			t.Errorf("a replica that may have forgotten its votes gives %v", err)
		}
		aside := must(filepath.Glob(filepath.Join(n.config.Dir, "journal.damaged-1", "*")))
		if len(aside) != 1 || !bytes.Equal(must(os.ReadFile(aside[0])), segment) {
			t.Errorf("the journal has not been kept as it was: %v", aside)
		}
	}
}

func TestALogThatCannotBeReadIsDamagedOnlyIfThatLasts(t *testing.T) {
	t.Parallel()
	// A file that is open only for writing fails every read.
	path := filepath.Join(t.TempDir(), "g.log")
	check(t, createLog(path, head{}, nil))
	file := must(os.OpenFile(path, os.O_WRONLY, 0))
	defer file.Close()
	_, err := prepareLog(file, false, new(watchdog))
	var s slot
	for try := 1; try <= unreadableTries; try++ {
		fault := s.judge(err)
		if last := try == unreadableTries; errors.Is(fault, ErrDamaged) != last || errors.Is(fault, ErrDisk) == last {
			t.Fatalf("try %d gives %v", try, fault)
		}
	}
	if fault := snapshotFault(syscall.EIO); !errors.Is(fault, ErrUnreadable) {
		t.Fatalf("a snapshot that cannot be read gives %v", fault)
	}
}
