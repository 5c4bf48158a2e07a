package integration

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
)

func TestBackupWipeAndRestore(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 3, 6, "--sleep-after", "1s")
	path := filepath.Join(t.TempDir(), "backup")
	must(f.client.Create(f.ctx, "wide", scatter(60, 784), client.Replicas(1))) // several log entries
	drop := engine.Batch{Updates: []engine.Update{{Op: engine.Delete, Side: engine.Source, ID: "0"}}}
	keyed := must(f.client.Update(f.ctx, "wide", drop, client.IdempotencyKey("k")))
	stop := f.write()
	f.advance()
	contains(t, f.otnode(0, "backup", path, "--tenant", "default"), "saved 7 instance(s)")
	stop()
	f.otnode(0, "backup", path)
	saved := must(os.ReadFile(path))
	contains(t, f.otnode(1, "backup", path, "--tenant", "nobody"), "no tenant")
	if !bytes.Equal(must(os.ReadFile(path)), saved) || len(must(os.ReadDir(filepath.Dir(path)))) != 1 {
		t.Fatal("a failed backup harmed the last one, or left a file")
	}
	contains(t, f.otnode(1, "restore", path), "exists; delete it first")
	check(t, f.client.Delete(f.ctx, nameOf(1)))
	contains(t, f.otnode(0, "restore", path, "--skip-existing"), "restored 1 instance(s)", "6 more")
	problem, _, err := f.client.Problem(f.ctx, "wide")
	check(t, err)
	f.Close()

	// The new cluster starts with one node, and grows afterwards.
	g := newFleet(t, 1, 0)
	g.models = f.models
	damaged := bytes.Clone(saved)
	damaged[len(damaged)/2] ^= 1
	check(t, os.WriteFile(path+".bad", damaged, 0o600))
	contains(t, g.otnode(1, "restore", path+".bad"), "damaged")
	if left := g.placements(); len(left) > 0 {
		t.Fatalf("a damaged backup made %v", left)
	}
	contains(t, g.otnode(0, "restore", path), "restored 7 instance(s)")
	check(t, g.client.Delete(g.ctx, nameOf(0)))
	contains(t, g.otnode(0, "restore", path), "restored 1 instance(s)", "6 more")
	g.grow(2)
	g.verify()
	if got, version, err := g.client.Problem(g.ctx, "wide"); err != nil || version != 2 || !reflect.DeepEqual(got, problem) {
		t.Fatalf("the problem differs, at version %d: %v", version, err)
	}
	if again := must(g.client.Update(g.ctx, "wide", drop, client.IdempotencyKey("k"))); !reflect.DeepEqual(again, keyed) {
		t.Fatalf("a retry gave %+v, and the first %+v", again, keyed)
	}
	if _, err := g.client.Create(g.ctx, "even", problem, client.Replicas(2)); codeOf(err) != engine.InvalidRequest || len(g.placements()["wide"]) != 1 {
		t.Fatalf("got %v, and %v", err, g.placements())
	}
}
