package api

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

func TestOperatorRoutesRefuseBadRequests(t *testing.T) {
	s := start(t, engine.DefaultLimits(), Config{})
	s.do("PUT "+instances+"/x?replicas=2", tiny).refuses(t, 400, engine.InvalidRequest, "use 1, 3 or 5")
	s.do("PUT "+instances+"/x?replicas=many", tiny).refuses(t, 400, engine.InvalidRequest, "use 1, 3 or 5")
	s.do("PUT "+instances+"/x?replicas=5", tiny, wire.IdempotencyKeyHeader, "k").is(t, 201, "")
	s.do("PUT "+instances+"/x?replicas=1", tiny, wire.IdempotencyKeyHeader, "k").refuses(t, 422, wire.KeyReused, "")
	s.do("GET "+instances+"/x", "").is(t, 200, `"replicas_wanted":5`)

	s.do("POST /v1/cluster/nodes/only/drain", "").refuses(t, 409, wire.Refused, "no other node")
	s.do("DELETE /v1/cluster/nodes/only", "").refuses(t, 409, wire.Refused, "no other node")
	s.do("DELETE /v1/cluster/nodes/other", "").refuses(t, 404, wire.NotFound, `"other"`)
	s.do("POST /v1/cluster/rebalance?dry_run=", "").refuses(t, 400, engine.InvalidRequest, "dry_run")
	s.do("POST /v1/cluster/rebalance?dry_run=true", "").is(t, 200, `{"moves":[]}`)
	s.do("POST /v1/cluster/recover", `{"nodes": ["only"]}`).refuses(t, 409, wire.Refused, "is running")
	s.do("POST /v1/cluster/recover", `{"nodes": ["other"]}`).refuses(t, 404, wire.NotFound, `"other"`)
	s.do("POST /v1/cluster/recover", `{"nodes": []}`).is(t, 200, `{"catalog":false,"instances":[]}`)
	s.do("GET /v1/backup?tenant=", "").refuses(t, 400, engine.InvalidRequest, "tenant")
	s.do("GET /v1/backup?tenant=nobody", "").refuses(t, 404, wire.NotFound, "nobody")
	s.do("POST /v1/restore", tiny).refuses(t, 400, engine.InvalidRequest, "not an otnode backup")
}

func TestMetricsCountAndNameNoInstance(t *testing.T) {
	s := start(t, engine.DefaultLimits(), Config{})
	s.do("PUT "+instances+"/secret", tiny).is(t, 201, "")
	s.do("GET "+instances+"/secret2/cost", "").is(t, 404, "")
	s.do("GET /v1/tenants/secret3/instances/x/cost", "").is(t, 404, "")
	got := s.do("GET /metrics", "")
	for _, line := range []string{
		"otnode_instances 1\n", "otnode_replicas_awake 1\n", "otnode_catalog_has_leader 1\n",
		`otnode_request_seconds_count{op="create"} 1`, `otnode_request_errors_total{code="not_found",op="read"} 2`,
		`otnode_tenant_request_seconds_count{op="read",tenant="default"} 1`, `otnode_tenant_solver_seconds_total{tenant="default"}`,
		// An alert on a rise needs the zero before it.
		`otnode_replica_faults_total{state="damaged"} 0`, `otnode_moves_total{outcome="failed"} 0`, `otnode_request_errors_total{code="internal",op="update"} 0`,
	} {
		got.is(t, 200, line)
	}
	if strings.Contains(got.body, "secret") {
		t.Fatal("a user's name is in the metrics")
	}
}

func TestAWatchTellsProxiesNotToBuffer(t *testing.T) {
	s := start(t, engine.DefaultLimits(), Config{})
	s.do("PUT "+instances+"/x", tiny).is(t, 201, "")
	if got := s.do("HEAD "+instances+"/x/watch", ""); got.header.Get("X-Accel-Buffering") != "no" {
		t.Errorf("got %v", got.header)
	}
}

func TestOverloadIs429WithRetryAfter(t *testing.T) {
	w := httptest.NewRecorder()
	s := &server{Config: Config{Log: slog.New(slog.DiscardHandler)}}
	s.fail(w, httptest.NewRequest(http.MethodPost, "/", nil), wire.Errorf(wire.Overloaded, "full"))
	if w.Code != http.StatusTooManyRequests || w.Header().Get("Retry-After") != "1" {
		t.Fatalf("got %d with %v", w.Code, w.Header())
	}
}
