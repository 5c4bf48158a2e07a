package integration

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/harness/localcluster"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

var released = flag.String("released", "", "the latest release's otnode, as scripts/latest-release.sh builds it")

func TestARollingUpgradeAndAStepBackFailNoCall(t *testing.T) {
	if *released == "" {
		t.Skip("needs -released")
	}
	const adminToken = "an-admin-token-for-this-test"
	ctx, tokenFile := bounded(t), filepath.Join(t.TempDir(), "token")
	check(t, os.WriteFile(tokenFile, []byte(adminToken), 0o600))
	c := prepare(t, 3, "--admin-token-file", tokenFile, "--sleep-after", "2s", "--snapshot-entries", "64")
	for _, n := range c.Nodes {
		n.Binary = *released
	}
	startAll(ctx, t, c)
	as := func(tenant, token string) *client.Client {
		connected := must(client.New(client.Config{Servers: c.URLs(), Tenant: tenant, Token: token}))
		t.Cleanup(connected.Close)
		return connected
	}
	admin := as("", adminToken)
	newTenant := func(name string) (token string) {
		must(admin.CreateTenant(ctx, name, client.Quota{Points: new(int64(5000))}, client.IdempotencyKey("tenant")))
		return must(admin.CreateToken(ctx, name, client.RoleWrite, 0)).Secret
	}
	acmeToken := newTenant("acme")
	acme, revoked := as("acme", acmeToken), must(admin.CreateToken(ctx, "acme", client.RoleRead, 0))
	check(t, admin.RevokeToken(ctx, "acme", revoked.ID))

	// Busy instances are written throughout, idle ones only between restarts, and sleepers not at all.
	var busy, idle, sleepers []*gridUser
	// steppedBack is set while a node runs the released otnode on files that this one has written. It
	// then gives plans of its own, and knows no better.
	var steppedBack atomic.Bool
	for _, kind := range []gridKind{tied, sparse, adjusted} {
		for role, users := range map[string]*[]*gridUser{"busy": &busy, "idle": &idle, "sleeper": &sleepers} {
			u := newGridUser(ctx, t, acme, role, kind, &steppedBack)
			u.write(ctx)
			u.read(ctx)
			*users = append(*users, u)
		}
	}
	eventually.True(t, "all instances sleep", func() bool {
		return !slices.ContainsFunc(must(admin.Cluster(ctx)).Nodes, func(n client.Node) bool { return n.Awake > 0 })
	})
	var (
		writers sync.WaitGroup
		done    atomic.Bool
	)
	stop := func() {
		done.Store(true)
		writers.Wait()
	}
	defer stop()
	for _, u := range busy {
		writers.Go(func() {
			for pace := time.Tick(30 * time.Millisecond); !done.Load() && !t.Failed(); <-pace {
				if u.write(ctx); len(u.results)%4 == 0 {
					u.read(ctx)
				}
			}
		})
	}

	// watch follows each busy instance through each node, and through the others while that is down.
	watch := func() (stop func()) {
		ctx, cancel := context.WithCancel(ctx)
		var watchers sync.WaitGroup
		for first := range c.Nodes {
			urls := c.URLs()
			through := must(client.New(client.Config{Servers: slices.Concat(urls[first:], urls[:first]), Tenant: "acme", Token: acmeToken}))
			t.Cleanup(through.Close)
			for _, u := range busy {
				watchers.Go(func() { u.watch(ctx, through) })
			}
		}
		return func() {
			cancel()
			watchers.Wait()
		}
	}
	stopWatching := watch()
	defer func() { stopWatching() }()

	start := func(n *localcluster.Node, on string) {
		n.Binary = on
		steppedBack.Store(on == *released)
		t.Logf("starting %s on %s", n.ID, on)
		check(t, n.Start())
		check(t, n.WaitReady(ctx))
		// The catalog takes commands from both releases.
		tenant := fmt.Sprint("late", len(idle))
		late := as(tenant, newTenant(tenant))
		idle = append(idle, newGridUser(ctx, t, late, "idle", sparse, &steppedBack))
		for _, u := range idle {
			u.read(ctx)
			u.write(ctx)
			u.read(ctx)
		}
	}
	upgrade := func(n *localcluster.Node) {
		check(t, n.Stop(ctx))
		start(n, binary)
	}
	upgrade(c.Nodes[0])
	status := must(must(client.New(client.Config{Servers: c.URLs()[:1], Token: adminToken})).Cluster(ctx))
	if first, second := status.Nodes[0], status.Nodes[1]; status.Format >= release.Latest || first.Format != release.Latest || second.Format != status.Format {
		t.Errorf("the status is %+v", status)
	}
	upgrade(c.Nodes[1])

	// The first node goes back, after so long that it needs snapshots, from this release too.
	check(t, c.Nodes[0].Stop(ctx))
	for _, u := range busy {
		left := must(acme.Cost(ctx, u.name)).Version
		eventually.True(t, "the log has moved on", func() bool { return must(acme.Cost(ctx, u.name)).Version > left+100 })
	}
	stopWatching()
	start(c.Nodes[0], *released)
	for _, u := range busy {
		eventually.True(t, u.name+" has been sent a snapshot", func() bool {
			first := must(acme.Describe(ctx, u.name)).Replicas[0]
			return first.SnapshotsInstalled > 0 && first.State == "ready"
		})
	}
	upgrade(c.Nodes[0])
	stopWatching = watch()
	upgrade(c.Nodes[2])
	eventually.True(t, "the format has risen", func() bool { return must(admin.Cluster(ctx)).Format == release.Latest })
	for _, u := range idle {
		u.read(ctx)
	}
	stop()
	stopWatching()

	for _, u := range slices.Concat(busy, idle, sleepers) {
		u.finish(ctx)
	}
	must(admin.CreateTenant(ctx, "acme", client.Quota{Points: new(int64(5000))}, client.IdempotencyKey("tenant")))
	if _, err := as("acme", revoked.Secret).Cost(ctx, busy[0].name); err == nil || !strings.Contains(err.Error(), "revoked") {
		t.Errorf("a revoked token gave %v", err)
	}
	// A faulty replica is logged as an error, for which prepare looks.
	for _, n := range c.Nodes {
		if log := string(must(os.ReadFile(n.LogPath))); strings.Contains(log, "rebuilt") {
			t.Errorf("node %s has had a replica rebuilt", n.ID)
		}
	}

	last := c.Nodes[2]
	check(t, last.Stop(ctx))
	last.Binary = *released
	check(t, last.Start())
	if err := last.WaitReady(ctx); err == nil || !strings.Contains(err.Error(), fmt.Sprint("has format ", release.Latest)) {
		t.Errorf("going back after the format had risen gave %v", err)
	}
}
