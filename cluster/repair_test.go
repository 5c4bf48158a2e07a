package cluster

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
	"github.com/otnode/otnode/snapshot"
)

// keepLogs keeps every entry in each replica's log, where a test can damage it. A replica that is
// made late could otherwise start from a snapshot.
func keepLogs(c *Config) { c.SnapshotEntries = 1000 }

func TestADamagedLogIsRebuiltWithNoSpareNode(t *testing.T) {
	t.Parallel()
	a, b, c := threeWith(t, keepLogs)
	flipped, torn, forgetful := newPatient(a, "flipped", 2), newPatient(a, "torn", 2), newPatient(a, "forgetful", 2)
	all := []*patient{flipped, torn, forgetful}
	for _, p := range all {
		p.recovers(a, 3)
	}
	c.stop()
	flipBits(t, c.logOf(flipped.id), flipped.mark)
	want(t, os.Truncate(c.logOf(torn.id), 2*4096+100), "")
	// Bolt alone would go back to the commit before.
	log := must(os.ReadFile(c.logOf(forgetful.id)))
	log[4096+64] ^= 1
	want(t, os.WriteFile(c.logOf(forgetful.id), log, 0o600), "")
	c.start(a)
	for _, p := range all {
		p.write(c)
	}
	for _, p := range all {
		p.recovers(c, 3)
	}
	c.reports(`replica_faults_total{state="damaged"}`, 3)
	c.reports("replicas_quarantined", 0)
	// The new replicas vote, and hold all that was acknowledged.
	a.stop()
	for _, p := range all {
		p.write(b)
	}
}

func TestALostJournalIsRebuiltWithNoSpareNode(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	p := newPatient(a, "x", 2)
	p.recovers(a, 3)
	c.stop()
	journal := filepath.Join(c.config.DataDir, journalDir)
	want(t, os.Mkdir(journal, 0o700), "")
	want(t, os.WriteFile(filepath.Join(journal, "0000000000000000"), []byte("cut short"), 0o600), "")
	ready(c.start(a))
	p.write(c)
	p.recovers(c, 3)
	c.reports("rebuilds_total", 2) // the instance and the catalog
	a.stop()
	p.write(b)
}

func TestAFlippedBitInASnapshotIsRebuilt(t *testing.T) {
	t.Parallel()
	a, _, c := three(t)
	// A new snapshot is in Pebble's log, and moves to a table when the store is opened.
	for _, place := range []string{"log", "table"} {
		p := newPatient(a, place, 30)
		p.recovers(a, 3)
		eventually.True(t, "there is a snapshot", func() bool { return len(must(c.snapshots.Group(p.id).List())) > 0 })
		c.stop()
		dir := filepath.Join(c.config.DataDir, snapshotsDir)
		if place == "table" {
			want(t, must(snapshot.Open(dir, c.config.Log)).Close(), "")
		}
		flipBits(t, dir, p.mark[4:20])
		c.start(a)
		p.write(c)
		p.recovers(c, 3)
		eventually.True(t, "the replica was rebuilt", func() bool { return c.metric("rebuilds_total") > 0 })
		ready(c)
	}
}

func TestADamagedCatalogIsRebuiltOrRefused(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	p := newPatient(a, "x", 1)
	p.recovers(a, 3)
	for _, damage := range []func(string) error{func(path string) error { return os.Truncate(path, 5000) }, os.Remove} {
		c.stop()
		want(t, damage(c.logOf(catalog.Group)), "")
		if err := c.try(); err == nil || !strings.Contains(err.Error(), "start the node with --join") {
			t.Fatalf("alone, it got %v", err)
		}
		ready(c.start(a))
		eventually.True(t, "it votes again", func() bool {
			voters, _ := must(c.groups.Group(catalog.Group)).Members()
			return len(voters) == 3 && c.metric("rebuilds_total") == 1
		})
	}
	p.recovers(c, 3)
	a.stop()
	newPatient(b, "y", 0)
}

func TestALeaderThatPanicsHandsOverAndIsRebuilt(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	p, bystander := newPatient(a, "x", 1), newPatient(a, "y", 0)
	p.recovers(a, 3)
	sick := p.leaderFirst(a, b, c)[0]
	p.corrupt(sick, func(in *engine.Instance) {
		// Without its solver and its costs, the engine panics at the next update.
		for _, field := range reflect.ValueOf(in).Elem().Fields() {
			if field.Kind() == reflect.Pointer {
				reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem().SetZero()
			}
		}
	})
	p.write(sick)
	bystander.write(sick)
	p.recovers(sick, 3)
	sick.reports(`replica_faults_total{state="quarantined"}`, 1)
}

func TestTwoQuarantinedReplicasAreRebuiltFromTheThird(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	p := newPatient(a, "x", 1)
	p.recovers(a, 3)
	for _, n := range p.leaderFirst(a, b, c)[:2] {
		p.group(n).Machine().Apply(&raft.Log{Data: []byte{99}})
	}
	p.write(a)
	p.recovers(a, 3)
}

func TestAnEntryThatQuarantinesEveryReplicaRebuildsNone(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	p := newPatient(a, "x", 1)
	_, err := a.router.Propose(t.Context(), a.catalog.Instance(p.id), []byte{99})
	want(t, err, wire.Quarantined)
	for _, n := range []*testNode{a, b, c} {
		n.reports("replicas_quarantined", 1)
		want(t, n.persist(func(string) error { return notYet(n.repairer.GiveUp(t.Context(), p.id)) }), wire.Quarantined)
	}
	if in := a.catalog.Instance(p.id); in.Epoch != 0 {
		t.Fatalf("the replicas have changed: %+v", in)
	}
}

// notYet makes an error that is no refusal a passing one.
func notYet(err error) error {
	if wire.CodeOf(err) == wire.Internal {
		return wire.Errorf(wire.Unavailable, "%v", err)
	}
	return err
}

func TestWithMostReplicasDamagedAllAreKeptUntilARecovery(t *testing.T) {
	t.Parallel()
	a, b, c := threeWith(t, keepLogs)
	p := newPatient(a, "x", 2)
	p.recovers(a, 3)
	b.stop()
	c.stop()
	for _, n := range []*testNode{b, c} {
		flipBits(t, n.logOf(p.id), p.mark)
		n.start(a)
	}
	ready(a, b, c)
	eventually.Holds(t, func() error {
		in, err := a.Describe(t.Context(), named("x"), true)
		if err != nil || in.Replicas[0].State != wire.ReplicaReady || in.Replicas[1].State != wire.ReplicaDamaged ||
			!strings.Contains(in.Replicas[2].Fault, "checksum") || a.Status(t.Context()).Unavailable != 1 {
			return fmt.Errorf("the replicas are %+v (%w)", in.Replicas, err)
		}
		return nil
	})
	if in := a.catalog.Instance(p.id); in.Epoch != 0 {
		t.Fatalf("the replicas have changed: %+v", in)
	}
	release := sync.OnceFunc(b.replicas.Reconciling.Lock(p.id))
	defer release()
	eventually.Holds(t, func() error {
		if _, err := a.Recover(t.Context(), nil, false); err != nil {
			return err
		}
		return b.router.Sync(t.Context())
	})
	// The damaged copy is still there, and must not speak for the one that is left.
	if resp := b.askOwnReplica(p.id); resp.Refusal != nil {
		t.Errorf("a dropped replica answered: %v", resp.Refusal)
	}
	release()
	p.write(b)
	p.recovers(b, 3)
}

func TestADamagedReplicaIsCalledTheOnlyOneOnlyByACurrentCatalog(t *testing.T) {
	t.Parallel()
	a, b, c := threeWith(t, keepLogs)
	problem, mark := line(3), rand.Text()
	problem.Targets[2].ID = mark
	want(t, a.persist(func(key string) error {
		_, err := a.Create(t.Context(), named("x"), problem, key, 1)
		return err
	}), "")
	in, nodes := must(a.catalog.Lookup(wire.DefaultTenant, "x")), []*testNode{a, b, c}
	at := slices.IndexFunc(nodes, func(n *testNode) bool { return n.self == in.Replicas[0] })
	holder, others := nodes[at], slices.Concat(nodes[:at], nodes[at+1:])
	holder.stop()
	flipBits(t, holder.logOf(in.ID), mark)
	ready(holder.start(others...))
	eventually.True(t, "it is called the only one", func() bool {
		refusal := holder.askOwnReplica(in.ID).Refusal
		return refusal != nil && refusal.Code == wire.Quarantined
	})
	// For all that the holder can now tell, the others have given the instance more replicas.
	others[0].stop()
	others[1].stop()
	if answer := holder.askOwnReplica(in.ID); answer.Refusal != nil || answer.Miss == "" {
		t.Fatalf("cut off from the catalog, it answered %+v", answer)
	}
}

func TestAnOnlyReplicaThatIsDamagedIsKeptAndNeverServed(t *testing.T) {
	t.Parallel()
	a := one(t)
	p, bystander := newPatient(a, "x", 2), newPatient(a, "y", 0)
	a.stop()
	good := must(os.ReadFile(a.logOf(p.id)))
	flipBits(t, a.logOf(p.id), p.mark)
	ready(a.start())
	for _, stale := range []bool{false, true} {
		_, err := a.Read(t.Context(), named("x"), Query{View: Cost, Stale: stale})
		want(t, err, wire.Quarantined)
	}
	bystander.write(a)
	if a.repairer.GiveUp(t.Context(), p.id) == nil || len(must(os.ReadFile(a.logOf(p.id)))) != len(good) {
		t.Fatal("the only replica was given up")
	}
}
