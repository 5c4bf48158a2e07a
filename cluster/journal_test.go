package cluster

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/otnode/otnode/internal/testutil/eventually"
)

// crash stops the node, and leaves its data directory as a kill would. It returns the path of the
// journal's last segment.
func (n *testNode) crash() (segment string) {
	var dir string
	// A file may go in the middle of the copy.
	eventually.Holds(n.t, func() error {
		dir = n.t.TempDir()
		return os.CopyFS(dir, os.DirFS(n.config.DataDir))
	})
	n.stop()
	n.config.DataDir = dir
	segments := must(filepath.Glob(filepath.Join(dir, journalDir, "*")))
	if len(segments) == 0 {
		n.t.Skip("the machine is so slow that the journal has been trimmed")
	}
	return segments[len(segments)-1]
}

func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	want(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[path] = string(must(os.ReadFile(path)))
		}
		return err
	}), "")
	return files
}

func TestANodeThatCannotReadItsJournalRefusesToStartAndChangesNothing(t *testing.T) {
	t.Parallel()
	n := one(t)
	p := newPatient(n, "x", 3)
	segment := n.crash()
	// A directory opens as a file does, and then fails every read.
	kept := filepath.Join(t.TempDir(), "segment")
	want(t, errors.Join(os.Rename(segment, kept), os.Mkdir(segment, 0o700)), "")
	before := contents(t, n.config.DataDir)
	if err := n.try(); err == nil || !strings.Contains(err.Error(), "the journal cannot be read") {
		t.Fatalf("the start gave %v", err)
	}
	if !maps.Equal(contents(t, n.config.DataDir), before) {
		t.Fatal("the data directory has changed")
	}
	want(t, errors.Join(os.Remove(segment), os.Rename(kept, segment)), "")
	ready(n.start())
	p.recovers(n, 1)
}

func TestASingleNodeGoesOnWithoutADamagedJournalIfToldTo(t *testing.T) {
	t.Parallel()
	n := one(t)
	p := newPatient(n, "x", 3)
	want(t, n.update("x", insert("a-lost-point")), "")
	segment := n.crash()
	damaged := bytes.ReplaceAll(must(os.ReadFile(segment)), []byte("a-lost-point"), []byte("a-lost-poinT"))
	want(t, os.WriteFile(segment, damaged, 0o600), "")
	if err := n.try(); err == nil || !strings.Contains(err.Error(), "--accept-journal-loss") {
		t.Fatalf("the start gave %v", err)
	}

	n.config.AcceptJournalLoss = true
	ready(n.start())
	p.recovers(n, 1)
	p.write(n)
	n.stop()
	n.config.AcceptJournalLoss = false
	ready(n.start())
	p.recovers(n, 1)
	if aside := must(os.ReadFile(filepath.Join(n.config.DataDir, "journal.damaged-1", filepath.Base(segment)))); !bytes.Equal(aside, damaged) {
		t.Fatal("the journal has not been kept as it was")
	}
}
