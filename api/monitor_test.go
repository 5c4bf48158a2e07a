package api

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

func TestMonitorRoutes(t *testing.T) {
	s := start(t, engine.DefaultLimits(), Config{})
	const odd = "a \"b\"\n"
	rows := make([]client.Row, 200)
	for i := range rows {
		rows[i] = client.Row{"price": i * 37 % 100, odd: i%2 == 0, "id": i}
	}
	spec := s.specification()
	create := string(must(json.Marshal(wire.NewMonitor{Monitor: client.MonitorSettings{Window: 20}, Rows: rows})))
	if status := s.conform(spec, "PUT", instancePath, "m", create); status != 201 {
		t.Fatalf("the create answered %d", status)
	}
	const instances = " /v1/tenants/default/instances/"
	metrics := func() string { return s.do("GET /v1/tenants/default/metrics", "").body }
	s.do("POST"+instances+"m/rows", `{"rows": [{"price": null}]}`).is(t, 200, `"drift":null`)
	if got := metrics(); strings.Contains(got, "drift{") || !strings.Contains(got, `otnode_instance_window{name="m"} 20`) {
		t.Errorf("while the window fills, the metrics are:\n%s", got)
	}
	if *must(s.client.AddRows(t.Context(), "m", rows[:20])).Drift {
		t.Error("rows of the reference have drifted")
	}
	risen := `{"rows": [` + strings.Repeat(`{"price": 500, "a \"b\"\n": true}, {"price": 600, "a \"b\"\n": false},`, 9) + `{}]}`
	if s.conform(spec, "POST", instancePath+"/rows", "m", risen) != 200 || s.conform(spec, "GET", instancePath+"/drift", "m", "") != 200 {
		t.Error("a route failed")
	}

	must(s.client.Create(t.Context(), "x", engine.Problem{}))
	for _, c := range []struct{ request, body, detail string }{
		{"PUT" + instances + "n", `{"monitor": {"window": 20}, "rows": [{"a": 1}]}`, "at least 120 rows"},
		{"PUT" + instances + "n", `{"rows": []}`, `add "monitor"`},
		{"PUT" + instances + "n", `{"monitor": {"window": 20}, "metric": "cosine"}`, "only the fields"},
		{"POST" + instances + "m/rows", `{}`, "has no rows"},
		{"POST" + instances + "m/rows", `{"rows": [{"price": 1}, {"cost": 1}]}`, `rows[1]: the reference has no column "cost"`},
		{"POST" + instances + "m/updates", `{"updates": []}`, "takes rows"},
		{"POST" + instances + "m/updates?dry_run=true", `{"updates": []}`, "takes rows"},
		{"POST" + instances + "x/rows", `{"rows": []}`, "not a monitor"},
		{"GET" + instances + "x/drift", "", "not a monitor"},
	} {
		s.do(c.request, c.body).refuses(t, 400, engine.InvalidRequest, c.detail)
	}

	v := must(s.client.Drift(t.Context(), "m"))
	if first := v.Columns[0]; v.Version != 4 || !*v.Drift || first.Name != "price" || first.Missing != [2]float64{0, 0.05} || v.Ignored[0].Name != "id" {
		t.Errorf("got %+v", v)
	}
	if in := must(s.client.Describe(t.Context(), "m")); *in.Monitor != (client.MonitorSettings{Window: 20, Level: 0.01}) || in.Targets != 20 {
		t.Errorf("got %+v", in)
	}
	for _, series := range []string{
		`otnode_instance_drift{name="m"} 1`, `otnode_instance_column_drift{column="price",name="m"} 1`,
		`otnode_instance_column_drift{column="a \"b\"\n",name="m"} 0`, `otnode_instance_last_update_timestamp_seconds{name="m"} 1.`,
	} {
		if got := metrics(); !strings.Contains(got, series) {
			t.Errorf("%s is not in:\n%s", series, got)
		}
	}
}
