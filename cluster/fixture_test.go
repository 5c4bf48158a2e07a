package cluster

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// Each folder testdata/format-N holds what the release that brought format N wrote, and
// is never made again. Its data directory is packed, since Bolt's files are mostly zeros.
var makeFixture = flag.Bool("make-fixture", false, "write the fixture of the current format, if there is none")

const (
	fixtureData   = "data.tar.gz"
	fixtureBackup = "all.backup"
	// fixtureToken holds the secret of a token that works in the fixture alone.
	fixtureToken = "token.txt"
)

// specimen is an instance of the fixture, with costs that are worked out by hand.
type specimen struct {
	name    Name
	problem string
	// update gives the batch that makes a version, from 2 on, and cost that version's.
	update  func(version int) string
	cost    func(version float64) float64
	version int
}

func batchOf(update string) func(int) string {
	return func(version int) string { return fmt.Sprintf(`{"updates": [`+update+`]}`, version) }
}

func moveTo(format string) func(int) string {
	return batchOf(`{"op": "move", "side": "source", "id": "a", ` + format + `}`)
}

var specimens = []specimen{
	{
		// Half of the mass goes from (0, -v) to (3, 4), and half stays at (100, 100).
		Name{Tenant: "default", Instance: "squares"},
		`{"sources": [{"id": "a", "position": [0, -1]}, {"position": [100, 100]}], "targets": [{"position": [3, 4]}, {"position": [100, 100]}]}`,
		moveTo(`"position": [0, -%d]`), func(v float64) float64 { return (9 + (4+v)*(4+v)) / 2 }, 21,
	},
	{
		Name{Tenant: "default", Instance: "blocks"},
		`{"metric": "manhattan", "mass": "balanced", "sources": [{"id": "a", "position": [1, 0], "weight": 3}],
		  "targets": [{"position": [0, 1], "weight": 1}, {"position": [0, 2], "weight": 2}]}`,
		moveTo(`"position": [%d, 0]`), func(v float64) float64 { return 3*v + 5 }, 3,
	},
	{
		// The nearer driver is v degrees along the equator from the rider.
		Name{Tenant: "acme", Instance: "rides"},
		`{"metric": "haversine", "mass": "partial", "sources": [{"id": "a", "position": [0, 1]}, {"position": [0, 90]}], "targets": [{"position": [0, 0]}]}`,
		moveTo(`"position": [0, %d]`), func(v float64) float64 { return 111.1950802335329 * v }, 2,
	},
	{
		// The forbidden pair leaves one plan.
		Name{Tenant: "acme", Instance: "table"},
		`{"metric": "matrix", "mass": "balanced", "sources": [{"id": "a"}, {"id": "b"}], "targets": [{"id": "x"}, {"id": "y"}], "costs": [[1, null], [0, -7]]}`,
		moveTo(`"costs": {"x": %d}`), func(v float64) float64 { return v - 7 }, 4,
	},
}

// dispatchSpecimens use what format 2 has added. Their costs depend on every setting but the
// fleet's threshold, columns and retain, which are only shown to load.
var dispatchSpecimens = []specimen{
	{
		// Only a and x are within max_cost of each other, and their pair is half a unit cheaper.
		named("fleet"),
		`{"metric": "euclidean", "mass": "maximal", "max_cost": 100, "threshold": 10, "columns": ["km"], "retain": {"sources": {"seconds": 1e9}},
		  "sources": [{"id": "a", "position": [1]}, {"position": [1000]}], "targets": [{"id": "x", "position": [0]}, {"position": [5000]}],
		  "adjustments": [{"source": "a", "target": "x", "by": -0.5}]}`,
		batchOf(`{"op": "upsert", "side": "source", "id": "a", "position": [%d]}`), func(v float64) float64 { return v - 0.5 }, 21,
	},
	{
		// Serving y costs more than the penalties of y and b, which are 7 and 2.
		named("offers"),
		`{"metric": "matrix", "mass": "penalized", "penalty": 2, "sources": [{"id": "a"}, {"id": "b"}],
		  "targets": [{"id": "x", "penalty": 1000}, {"id": "y", "penalty": 7}],
		  "pairs": [{"source": "a", "target": "x", "cost": 1}, {"source": "b", "target": "y", "cost": 50}]}`,
		batchOf(`{"op": "move", "side": "source", "id": "a", "costs": {"x": %d}}`), func(v float64) float64 { return v + 9 }, 21,
	},
	{
		// Each new target pushes the last one out, and half a unit is shipped to it.
		named("window"),
		`{"mass": "partial", "ship": 0.5, "retain": {"targets": {"points": 1}}, "sources": [{"position": [0]}], "targets": [{"position": [1]}]}`,
		batchOf(`{"op": "insert", "side": "target", "id": "t%[1]d", "position": [%[1]d]}`), func(v float64) float64 { return v * v / 2 }, 3,
	},
}

// tiedSpecimens have two optimal plans at every version.
var tiedSpecimens = []specimen{
	{
		// The targets are in one place, v steps from one half of the mass and 1 from the other.
		named("corners"),
		`{"metric": "manhattan", "sources": [{"id": "a", "position": [-1, 0]}, {"position": [0, -1]}], "targets": [{"position": [0, 0]}, {"position": [0, 0]}]}`,
		moveTo(`"position": [-%d, 0]`), func(v float64) float64 { return (v + 1) / 2 }, 21,
	},
	{
		// Only the adjustment makes the two matchings cost the same.
		named("adjusted"),
		`{"metric": "manhattan", "mass": "balanced", "sources": [{"id": "a", "position": [-1]}, {"id": "b", "position": [4]}],
		  "targets": [{"id": "x", "position": [0]}, {"id": "y", "position": [4]}], "adjustments": [{"source": "b", "target": "x", "by": -8}]}`,
		moveTo(`"position": [-%d]`), func(v float64) float64 { return v }, 21,
	},
	{
		// Both targets cost the same from a, and the same from b.
		named("sparse"),
		`{"metric": "matrix", "mass": "balanced", "sources": [{"id": "a"}, {"id": "b"}], "targets": [{"id": "x"}, {"id": "y"}],
		  "pairs": [{"source": "a", "target": "x", "cost": 1}, {"source": "a", "target": "y", "cost": 1},
		            {"source": "b", "target": "x", "cost": 3}, {"source": "b", "target": "y", "cost": 3}]}`,
		moveTo(`"costs": {"x": %[1]d, "y": %[1]d}`), func(v float64) float64 { return v + 3 }, 21,
	},
}

// heldSpecimens use what format 3 has added.
var heldSpecimens = []specimen{
	{
		// a is held with x beyond max_cost. Only c has the tag that y requires, and is 5 from it.
		named("held"),
		`{"metric": "euclidean", "mass": "maximal", "max_cost": 10, "switch_cost": 1, "holds": [{"source": "a", "target": "x", "seconds": 1e9}],
		  "sources": [{"id": "a", "position": [1]}, {"id": "b", "position": [0]}, {"id": "c", "position": [5], "tags": ["van"], "lifetime": 1e9}],
		  "targets": [{"id": "x", "position": [0]}, {"id": "y", "position": [0], "requires": ["van"]}]}`,
		batchOf(`{"op": "move", "side": "source", "id": "a", "position": [%d]}, {"op": "release", "source": "b", "target": "y", "if_exists": true}`),
		func(v float64) float64 { return v + 5 }, 3,
	},
}

// specimensOf returns those in the fixture of a format, which has all that the one before has.
func specimensOf(format int) []specimen {
	return slices.Concat([][]specimen{specimens, dispatchSpecimens, slices.Concat(tiedSpecimens, heldSpecimens)}[:format]...)
}

// The fixture has a monitor from format 3. Its reference has prices from 0 to 1, and its window is
// first full at version 21. Only the last batch, which follows its snapshot, has higher prices.
const monitorVersion = 22

func monitorRows(version int) []wire.Row {
	random := rand.New(rand.NewPCG(1, uint64(version)))
	switch {
	case version < monitorVersion:
		return sales(random, 1, 0)
	case version == monitorVersion:
		return sales(random, 12, 2)
	}
	return sales(random, 20, 0)
}

// writeMonitor sends the rows that make a version, under the key that they always have.
func writeMonitor(n *testNode, version int) {
	n.t.Helper()
	got := n.addRows(monitorRows(version), fmt.Sprint("key-", version))
	hasVerdict, drifted := got.Drift != nil, got.Drift != nil && *got.Drift
	if got.Version != uint64(version) || hasVerdict != (version >= monitorVersion-1) || drifted != (version == monitorVersion) {
		n.t.Fatalf("the monitor's version %d is %s", version, must(json.Marshal(got)))
	}
}

// monitorGoesOn checks the fixture's monitor, repeats its requests, and fills its window anew.
func monitorGoesOn(n *testNode) {
	verdict := parsed[wire.Verdict](n.verdict(monitorVersion))
	if first := verdict.Columns[0]; !*verdict.Drift || first.Name != "price" || !first.Drift || verdict.Columns[1].Drift {
		n.t.Fatalf("the monitor's verdict is %+v", verdict)
	}
	for version := 2; version <= monitorVersion+1; version++ {
		writeMonitor(n, version)
	}
}

func parsed[T any](text string) (value T) {
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		panic(err)
	}
	return value
}

func (s specimen) is(t *testing.T, version int, got engine.Result, err error) {
	t.Helper()
	if cost := s.cost(float64(version)); err != nil || got.Version != uint64(version) || math.Abs(*got.Cost-cost) > 1e-9*math.Abs(cost) {
		t.Fatalf("%v: got %s, want version %d at cost %v: %v", s.name, must(json.Marshal(got)), version, cost, err)
	}
}

// write sends the request that makes a version, under the key that it always has.
func (s specimen) write(n *testNode, version int) {
	n.t.Helper()
	var got engine.Result
	err := n.persist(func(string) (err error) {
		if key := fmt.Sprint("key-", version); version == 1 {
			got, err = n.Create(n.t.Context(), s.name, parsed[engine.Problem](s.problem), key, DefaultReplicas)
		} else {
			got, err = n.Update(n.t.Context(), s.name, parsed[engine.Batch](s.update(version)), key)
		}
		return err
	})
	s.is(n.t, version, got, err)
}

func (s specimen) isAt(n *testNode, version int) {
	n.t.Helper()
	var in wire.Instance
	err := n.persist(func(string) (err error) {
		in, err = n.Describe(n.t.Context(), s.name, false)
		return err
	})
	s.is(n.t, version, in.Result, err)
}

func writeFixture(t *testing.T, dir string) {
	n, specimens := one(t), specimensOf(release.Latest)
	n.reports("cluster_format", release.Latest)
	must(n.PutTenant(t.Context(), "acme", wire.TenantSettings{Quota: wire.Quota{Instances: new(int64(2)), Points: new(int64(100))}}, ""))
	token := must(n.CreateToken(t.Context(), "acme", wire.TokenRequest{Role: "write"}, ""))
	for _, s := range specimens {
		for version := 1; version < s.version; version++ {
			s.write(n, version)
		}
	}
	want(t, n.createMonitor(sales(rand.New(rand.NewPCG(1, 0)), 200, 0)), "")
	for version := 2; version < monitorVersion; version++ {
		writeMonitor(n, version)
	}
	id := func(name string) string { return must(n.catalog.Lookup("default", name)).ID }
	for _, group := range []string{id("squares"), id("fleet"), id("offers"), id("m"), catalog.Group} {
		eventually.True(t, "there is a snapshot", func() bool { return len(must(n.snapshots.Group(group).List())) > 0 })
	}
	// A restart moves those to a table, and what follows is left in the logs.
	n.stop()
	n.config.SnapshotEntries = 1000
	ready(n.start())
	for _, s := range specimens {
		s.write(n, s.version)
	}
	writeMonitor(n, monitorVersion)
	must(must(n.groups.Group(id("squares"))).Checkpoint(t.Context()))
	var saved, packed bytes.Buffer
	want(t, n.Backup(t.Context(), &saved, "", false), "")
	n.stop()

	zip := gzip.NewWriter(&packed)
	archive := tar.NewWriter(zip)
	want(t, errors.Join(archive.AddFS(os.DirFS(n.config.DataDir)), archive.Close(), zip.Close(), os.MkdirAll(dir, 0o755)), "")
	for name, data := range map[string][]byte{fixtureData: packed.Bytes(), fixtureBackup: saved.Bytes(), fixtureToken: []byte(token.Secret)} {
		want(t, os.WriteFile(filepath.Join(dir, name), data, 0o644), "")
	}
}

func unpack(t *testing.T, packed []byte, dir string) {
	archive := tar.NewReader(must(gzip.NewReader(bytes.NewReader(packed))))
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		want(t, err, "")
		if path := filepath.Join(dir, header.Name); header.Typeflag == tar.TypeDir {
			want(t, os.Mkdir(path, 0o700), "")
		} else {
			want(t, os.WriteFile(path, must(io.ReadAll(archive)), 0o600), "")
		}
	}
}

// goesOn checks the fixture's content, repeats its requests from a version on, and
// writes more.
func goesOn(n *testNode, format, from int) {
	t, specimens := n.t, specimensOf(format)
	if format >= release.Format3 {
		monitorGoesOn(n)
	}
	for _, s := range specimens {
		s.isAt(n, s.version)
		for version := from; version <= s.version; version++ {
			s.write(n, version)
		}
		s.isAt(n, s.version)
		s.write(n, s.version+1)
	}
	if quota := must(n.Tenant(t.Context(), "acme", false)).Quota; *quota.Instances != 2 || *quota.Points != 100 {
		t.Fatalf("the quota is %s", must(json.Marshal(quota)))
	}
	_, err := n.Create(t.Context(), Name{Tenant: "acme", Instance: "third"}, line(1), "", DefaultReplicas)
	want(t, err, wire.QuotaExceeded)
	n.stop()
	ready(n.start())
	for _, s := range specimens {
		s.isAt(n, s.version+1)
		// This aligns an instance that an earlier release has solved.
		certificate := parsed[wire.Certificate](string(must(n.Read(t.Context(), s.name, Query{View: Certificate})).JSON))
		want(t, engine.Verify(certificate.Problem, certificate.Plan, certificate.Potentials), "")
	}
}

func TestEveryReleasedFormatOpens(t *testing.T) {
	t.Parallel()
	current := filepath.Join("testdata", fmt.Sprint("format-", release.Latest))
	if _, err := os.Stat(current); err != nil && *makeFixture {
		writeFixture(t, current)
	} else if err != nil {
		t.Fatalf("%v; run this test with -make-fixture", err)
	}
	for format := release.Format1; format <= release.Latest; format++ {
		dir := filepath.Join("testdata", fmt.Sprint("format-", format))
		read := func(name string) []byte { return must(os.ReadFile(filepath.Join(dir, name))) }
		t.Run(filepath.Base(dir)+" data", func(t *testing.T) {
			n := newNode(t, "a", 0)
			unpack(t, read(fixtureData), n.config.DataDir)
			ready(n.start())
			if token, err := n.Authenticate(t.Context(), string(read(fixtureToken))); err != nil || token.Tenant != "acme" || token.Role != "write" {
				t.Fatalf("the token is %+v: %v", token, err)
			}
			if len(must(n.snapshots.Group(must(n.catalog.Lookup("default", "squares")).ID).List())) == 0 {
				t.Fatal("the fixture has no snapshot")
			}
			goesOn(n, format, 1)
		})
		t.Run(filepath.Base(dir)+" backup", func(t *testing.T) {
			n := one(t)
			must(n.Restore(t.Context(), bytes.NewReader(read(fixtureBackup)), false))
			// The keys of creates are the catalog's, and are not saved.
			goesOn(n, format, 2)
		})
	}
}
