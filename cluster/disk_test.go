package cluster

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
	"github.com/otnode/otnode/snapshot"
)

// alone reports whether the test has a process to itself. If not, it runs it in one.
func alone(t *testing.T) bool {
	const variable = "OTNODE_TEST_ALONE"
	if os.Getenv(variable) != "" {
		return true
	}
	if testing.Short() {
		t.Skip("it starts a process")
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), variable+"=1")
	if out, err := cmd.CombinedOutput(); err != nil || !bytes.Contains(out, []byte("--- PASS: "+t.Name())) {
		t.Fatalf("%v\n%s", err, out)
	}
	return false
}

// fillDisks makes every write to a file fail, in the whole process, until free.
func fillDisks(t *testing.T) (free func()) {
	var limit syscall.Rlimit
	want(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit), "")
	want(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Max: limit.Max}), "")
	free = func() { want(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit), "") }
	t.Cleanup(free)
	return free
}

func TestFullDisksLoseNothingAndTheClusterGoesOnWhenThereIsRoom(t *testing.T) {
	if t.Parallel(); !alone(t) {
		return
	}
	a, b, c := three(t)
	p := newPatient(a, "x", 20)
	p.recovers(a, 3)
	free, cause := fillDisks(t), syscall.EFBIG.Error()
	if err := b.snapshots.Delete("none"); err == nil || !strings.Contains(err.Error(), cause) {
		t.Fatalf("the snapshot store gave %v", err)
	}
	batch := shift(100)
	if _, err := a.Update(t.Context(), named("x"), batch, "key"); !wire.Passing(wire.CodeOf(err)) || !strings.Contains(err.Error(), cause) {
		t.Fatalf("the update gave %v", err)
	}
	// A node starts on a full disk too, and says why it is not ready.
	c.stop()
	c.start(a)
	eventually.True(t, "it gives the cause", func() bool {
		err := c.Ready(t.Context())
		return err != nil && strings.Contains(err.Error(), cause) && c.metric("replicas_stalled") > 0
	})
	free()
	ready(a, b, c)
	want(t, a.persist(func(string) error {
		_, err := a.Update(t.Context(), named("x"), batch, "key")
		return err
	}), "")
	must(p.model.Apply(batch))
	for range 20 {
		p.write(c)
	}
	p.recovers(c, 3)
	for _, n := range []*testNode{a, b, c} {
		n.reports("replicas_stalled", 0)
		n.reports("rebuilds_total", 0)
		eventually.True(t, "snapshots are taken again", func() bool {
			p.write(c) // a follower that was behind at its last snapshot needs more entries for the next
			list, _ := n.snapshots.Group(p.id).List()
			return len(list) > 0 && list[0].Index > 30
		})
	}
}

func TestDataFilesArePrivateAndNoUserNamesThem(t *testing.T) {
	t.Parallel()
	a := newNode(t, "secret-node", 0)
	a.config.DataDir = filepath.Join(a.config.DataDir, "data")
	ready(a.start())
	must(a.PutTenant(t.Context(), "secret-tenant", wire.TenantSettings{}, "../secret-key"))
	problem := line(2)
	problem.Sources[0].ID = "../../secret-point"
	must(a.Create(t.Context(), Name{Tenant: "secret-tenant", Instance: "secret-instance"}, problem, "../secret-key", DefaultReplicas))
	p := newPatient(a, "x", 20)
	eventually.True(t, "there is a snapshot", func() bool { return len(must(a.snapshots.Group(p.id).List())) > 0 })
	var file bytes.Buffer
	want(t, a.Backup(t.Context(), &file, "", false), "")

	ours := regexp.MustCompile(`^(\.|node\.json|gauges\.json(\.\d+\.tmp)?|groups(/((catalog|[0-9a-f]{16})\.log|restore-\d+\.tmp))?|journal(/[0-9a-f]{16}(\.tmp)?)?|` +
		`snapshots(/LOCK|/1(/(LOCK|CURRENT|[A-Z]+-\d+|marker\.[-.a-zA-Z0-9]+|\d+\.(log|sst)))?)?)$`)
	var seen string
	walk := func() {
		want(t, filepath.WalkDir(a.config.DataDir, func(path string, entry fs.DirEntry, err error) error {
			info, statErr := os.Stat(path)
			if err != nil || statErr != nil {
				return err
			}
			name, mode := must(filepath.Rel(a.config.DataDir, path)), fs.FileMode(0o600)
			if seen += name + " "; entry.IsDir() {
				mode = 0o700
			}
			if info.Mode().Perm() != mode || !ours.MatchString(name) {
				t.Errorf("%s has mode %v, or a name that is not the node's own", name, info.Mode())
			}
			return nil
		}), "")
	}
	// The walk comes in the middle of a restore, and again once Pebble has made a table.
	must(a.Restore(t.Context(), io.MultiReader(&file, atEnd(walk)), true))
	a.stop()
	want(t, must(snapshot.Open(filepath.Join(a.config.DataDir, snapshotsDir), a.config.Log)).Close(), "")
	if walk(); !strings.Contains(seen, ".sst") || !strings.Contains(seen, "restore-") {
		t.Fatalf("the walk met only %s", seen)
	}
}

type atEnd func()

func (do atEnd) Read([]byte) (int, error) {
	do()
	return 0, io.EOF
}

func TestEveryFlippedBitInTheIdentityIsRefusedOrHarmless(t *testing.T) {
	t.Parallel()
	dir, id := t.TempDir(), newIdentity("a")
	id.Cluster = randomID()
	want(t, id.write(dir), "")
	id = must(readIdentity(dir, "", release.Latest))
	path := filepath.Join(dir, identityFile)
	data := must(os.ReadFile(path))
	for bit := range 8 * len(data) {
		data[bit/8] ^= 1 << (bit % 8)
		want(t, os.WriteFile(path, data, 0o600), "")
		// A higher format only closes the directory to earlier releases.
		got, err := readIdentity(dir, "", release.Latest)
		got.Format = min(got.Format, id.Format)
		if err == nil && got != id {
			t.Fatalf("%s is read as %+v", data, got)
		}
		data[bit/8] ^= 1 << (bit % 8)
	}
}
