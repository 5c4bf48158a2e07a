package cluster

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/backup"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// rows has so many sources of 1,000 dimensions, and one target. Its image takes 8 KB for each.
func rows(count int) engine.Problem {
	random, points := rand.New(rand.NewPCG(1, 1)), make([]engine.Point, count+1)
	for i := range points {
		for range 1000 {
			points[i].Position = append(points[i].Position, random.Float64())
		}
	}
	return engine.Problem{Sources: points[1:], Targets: points[:1]}
}

// smallRequests is a request's share of a node's memory, which is too small for an image of rows(400).
type smallRequests struct{}

func (smallRequests) Most() int64 { return 1 << 20 }

func (s smallRequests) Set(bytes int64) error { return s.Fits(bytes) }

func (s smallRequests) Fits(bytes int64) error {
	if bytes > s.Most() {
		return wire.Errorf(engine.LimitExceeded, "too large")
	}
	return nil
}

func (n *testNode) restore(saved []byte) (report wire.Backup, _ error) {
	err := n.persist(func(string) (err error) {
		limits := &backup.Limits{CheckShape: func(engine.Shape) error { return nil }, Memory: smallRequests{}, Copies: 6}
		report, err = n.RestoreWithin(n.t.Context(), bytes.NewReader(saved), false, limits)
		return err
	})
	return report, err
}

func TestALargeImageGoesBetweenNodesInPieces(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	want(t, a.create("x", rows(400)), "")
	a.agree("x", 1, 3)
	digest := must(a.Describe(t.Context(), named("x"), false)).Replicas[0].Digest
	// Two of these are not the leader.
	for _, n := range []*testNode{a, b, c} {
		var saved bytes.Buffer
		want(t, n.Backup(t.Context(), &saved, "", false), "")
		want(t, n.delete("x"), "")
		for skipped := range 2 {
			if report := must(n.restore(saved.Bytes())); report.Skipped != skipped {
				t.Fatalf("restore %d gave %+v", skipped, report)
			}
		}
		n.agree("x", 1, 3)
		if got := must(n.Describe(t.Context(), named("x"), false)).Replicas[0].Digest; got != digest {
			t.Fatalf("the digest %s was restored as %s", digest, got)
		}
	}
}

// heapWatcher takes a backup, and notes the live heap once the first mebibyte has come.
type heapWatcher struct{ taken, heap int64 }

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func (w *heapWatcher) Write(p []byte) (int, error) {
	w.taken += int64(len(p))
	if w.heap == 0 && w.taken > 1<<20 {
		w.heap = liveHeap()
	}
	return len(p), nil
}

// It measures the whole process, so it is not parallel.
func TestABackupHoldsNoImageInMemory(t *testing.T) {
	n := one(t)
	want(t, n.create("x", rows(1500)), "")
	// The new instance's first snapshot is stored in the background, and takes memory for a
	// while. An image that the backup held would show in every attempt.
	const attempts = 10
	for attempt := 1; ; attempt++ {
		liveHeap() // pools keep their buffers through one collection
		before := liveHeap()
		var out heapWatcher
		want(t, n.Backup(t.Context(), &out, "", false), "")
		held := out.heap - before
		if out.heap > 0 && max(held, -held) <= out.taken/2 {
			return
		}
		if attempt == attempts {
			t.Fatalf("a backup of %d bytes held %d", out.taken, held)
		}
	}
}

func TestBeforeFormatThreeALargeImageIsRestoredOnlyIfItFitsInMemory(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a", 0)
	n.config.maxFormat = release.Format2
	ready(n.start())
	want(t, n.create("x", rows(400)), "")
	var saved bytes.Buffer
	want(t, n.Backup(t.Context(), &saved, "", false), "")
	want(t, n.delete("x"), "")
	if _, err := n.restore(saved.Bytes()); err == nil || !strings.Contains(err.Error(), "needs format 3") {
		t.Fatalf("got %v", err)
	}
	must(n.Restore(t.Context(), &saved, false))
	n.agree("x", 1, 1)
}

func TestABackupWithTokensWaitsForTheUpgrade(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a", 0)
	n.config.maxFormat = release.Format2
	ready(n.start())
	var saved bytes.Buffer
	if err := n.BackupWithTokens(t.Context(), &saved, "", false); err == nil || !strings.Contains(err.Error(), "needs format 3") || saved.Len() > 0 {
		t.Fatalf("got %d bytes: %v", saved.Len(), err)
	}
}

func TestTheCatalogGrowsNoLargerThanTheSmallestBudgetAllowsAndCanBeRestored(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a", 0)
	n.config.MemoryBudget = 96 << 10 // for three instances
	ready(n.start())
	n.instances.FreeInstances = 2
	for _, name := range []string{"x", "y", "z"} {
		want(t, n.persist(func(string) error {
			_, err := n.Create(t.Context(), named(name), line(1), "key", 1)
			return err
		}), "")
	}
	want(t, n.create("more", line(1)), engine.LimitExceeded)
	must(n.Create(t.Context(), named("z"), line(1), "key", 1))

	var saved bytes.Buffer
	want(t, n.Backup(t.Context(), &saved, "", false), "")
	want(t, n.delete("x"), "")
	want(t, n.create("more", line(1)), "")
	if report := must(n.Restore(t.Context(), &saved, true)); report.Instances-report.Skipped != 1 {
		t.Errorf("the restore gave %+v", report)
	}
}

func TestATenantOverItsQuotaIsRestoredAsItWas(t *testing.T) {
	t.Parallel()
	from, to := one(t), one(t)
	want(t, from.create("x", line(10)), "")
	want(t, from.create("y", line(10)), "")
	from.setQuota(wire.Quota{Points: new(int64(5)), Instances: new(int64(1))})
	var saved bytes.Buffer
	want(t, from.Backup(t.Context(), &saved, "", false), "")
	must(to.restore(saved.Bytes()))
	to.agree("y", 1, 1)
	want(t, to.update("x", insert("over")), wire.QuotaExceeded)
}

func TestABackupCarriesTokensOnRequestAndBringsBackNoneThatWasRevoked(t *testing.T) {
	t.Parallel()
	from, to, ctx := one(t), one(t), t.Context()
	must(from.PutTenant(ctx, "acme", wire.TenantSettings{}, ""))
	kept := must(from.CreateToken(ctx, "acme", wire.TokenRequest{Role: wire.RoleRead}, ""))
	leaked := must(from.CreateToken(ctx, "acme", wire.TokenRequest{Role: wire.RoleWrite}, ""))
	other := must(from.CreateToken(ctx, wire.DefaultTenant, wire.TokenRequest{Role: wire.RoleWrite}, ""))
	var saved bytes.Buffer
	want(t, from.BackupWithTokens(ctx, &saved, "acme", false), "")
	if secret := kept.Secret[len(kept.Secret)-64:]; bytes.Contains(saved.Bytes(), []byte(secret)) {
		t.Fatal("the backup has a secret")
	}

	if report := must(to.restore(saved.Bytes())); report.Tokens != 2 {
		t.Fatalf("the restore gave %+v", report)
	}
	eventually.True(t, "the token works, in its role", func() bool {
		got, err := to.Authenticate(ctx, kept.Secret)
		return err == nil && got.Tenant == "acme" && got.Role == wire.RoleRead
	})
	want(t, to.RevokeToken(ctx, "acme", leaked.ID, ""), "")
	if report := must(to.restore(saved.Bytes())); report.Tokens != 1 {
		t.Fatalf("the second restore gave %+v", report)
	}
	for _, token := range []wire.Token{leaked, other} {
		_, err := to.Authenticate(ctx, token.Secret)
		want(t, err, wire.Unauthorized)
	}
}
