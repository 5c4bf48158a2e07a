package api

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/internal/format/token"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// expectation says who may call a route, apart from the table of routes, and what they get.
type expectation struct {
	// callers are names from the test below, or "*" for all.
	callers string
	status  int
	query   string
	body    string
}

var expectations = map[string]expectation{
	"GET /{$}":            {callers: "*", status: 200},
	"GET /console/{file}": {callers: "*", status: 200},
	"GET /healthz":        {callers: "*", status: 200},
	"GET /readyz":         {callers: "*", status: 200},
	"GET /openapi.json":   {callers: "*", status: 200},

	"GET /v1/tenants/{tenant}":                              {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances":                    {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances/{name}":             {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances/{name}/cost":        {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances/{name}/plan":        {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances/{name}/potentials":  {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances/{name}/problem":     {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances/{name}/certificate": {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances/{name}/sketch":      {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/metrics":                      {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances/{name}/test":        {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances/{name}/explain":     {callers: "admin writer reader", status: 200},
	"GET /v1/tenants/{tenant}/instances/{name}/watch":       {callers: "admin writer reader", status: 200},

	"PUT /v1/tenants/{tenant}/instances/{name}":          {callers: "admin writer", status: 201, body: tiny},
	"DELETE /v1/tenants/{tenant}/instances/{name}":       {callers: "admin writer", status: 204},
	"POST /v1/tenants/{tenant}/instances/{name}/updates": {callers: "admin writer", status: 200, body: move("1")},

	// The instance is not a monitor.
	"POST /v1/tenants/{tenant}/instances/{name}/rows": {callers: "admin writer", status: 400, body: `{"rows": []}`},
	"GET /v1/tenants/{tenant}/instances/{name}/drift": {callers: "admin writer reader", status: 400},

	"GET /v1/tenants":                         {callers: "admin", status: 200},
	"PUT /v1/tenants/{tenant}":                {callers: "admin", status: 200, body: `{"quota": {"instances": 99}}`},
	"DELETE /v1/tenants/{tenant}":             {callers: "admin", status: 409}, // it has instances
	"POST /v1/tenants/{tenant}/tokens":        {callers: "admin", status: 201, body: `{"role": "write"}`},
	"GET /v1/tenants/{tenant}/tokens":         {callers: "admin", status: 200},
	"DELETE /v1/tenants/{tenant}/tokens/{id}": {callers: "admin", status: 204},
	"GET /v1/cluster":                         {callers: "admin", status: 200},
	"POST /v1/cluster/nodes/{node}/drain":     {callers: "admin", status: 404},
	"DELETE /v1/cluster/nodes/{node}/drain":   {callers: "admin", status: 404},
	"DELETE /v1/cluster/nodes/{node}":         {callers: "admin", status: 404},
	"POST /v1/cluster/rebalance":              {callers: "admin", status: 200, query: "?dry_run=true"},
	"POST /v1/cluster/recover":                {callers: "admin", status: 200, query: "?dry_run=true", body: `{"nodes": []}`},
	"GET /v1/backup":                          {callers: "admin", status: 200, query: "?tenant=acme"},
	"POST /v1/restore":                        {callers: "admin", status: 200, query: "?skip_existing=true"},
	"GET /metrics":                            {callers: "admin scraper", status: 200},
}

func fill(pattern, tenant, name, id string) string {
	return strings.NewReplacer("{tenant}", tenant, "{name}", name, "{id}", id, "{node}", "absent", "{file}", "main.js", "{$}", "").Replace(pattern)
}

// Every request goes to every node, so each is tried on the leader of the instance, on
// that of the catalog, and through forwarding. The last node lacks the admin token.
func TestEveryRouteWithEveryCaller(t *testing.T) {
	const metricsToken = "a-metrics-token-for-this-test"
	scraped := guarded
	scraped.MetricsToken = metricsToken
	nodes := secured(t, scraped, scraped, Config{MetricsToken: metricsToken})
	first, flagless, ctx := nodes[0], nodes[2], t.Context()
	issue := func(tenant string, role client.Role, life time.Duration) client.Token {
		return must(first.client.CreateToken(ctx, tenant, role, life))
	}
	writer, stranger := first.tenant("acme"), first.tenant("rival")
	expired, revoked := issue("acme", client.RoleWrite, time.Second), issue("acme", client.RoleWrite, 0)
	if err := first.client.RevokeToken(ctx, "acme", revoked.ID); err != nil {
		t.Fatal(err)
	}
	callers := map[string]struct {
		token string
		// denied is the status of a refusal.
		denied int
	}{
		"admin": {adminToken, 401}, "writer": {writer.Secret, 403}, "reader": {issue("acme", client.RoleRead, 0).Secret, 403},
		"rival": {stranger.Secret, 403}, "default": {issue("default", client.RoleWrite, 0).Secret, 403},
		"nobody": {"", 401}, "revoked": {revoked.Secret, 401}, "expired": {expired.Secret, 401},
		"mistyped": {adminToken + "x", 401}, "scraper": {metricsToken, 401},
	}
	for _, m := range nodes {
		eventually.True(t, "the tokens end", func() bool {
			return m.once(expired.Secret, "GET /v1/tenants/acme", "").status == 401 && m.once(revoked.Secret, "GET /v1/tenants/acme", "").status == 401
		})
		m.with(token.New(writer.ID), "GET /v1/tenants/acme", "").refuses(t, 401, wire.Unauthorized, "not known")
	}
	each := func(allowed bool, try func(m member, r route, want expectation, name string)) {
		var calls errgroup.Group
		calls.SetLimit(16)
		for _, m := range nodes {
			for name := range callers {
				for _, r := range routes() {
					want := expectations[r.method+" "+r.pattern]
					may := want.callers == "*" || slices.Contains(strings.Fields(want.callers), name) && (name != "admin" || m.node != flagless.node)
					if may == allowed {
						calls.Go(func() error {
							try(m, r, want, name)
							return nil
						})
					}
				}
			}
		}
		_ = calls.Wait()
	}
	for _, r := range routes() {
		if _, ok := expectations[r.method+" "+r.pattern]; !ok || r.rule == 0 {
			t.Fatalf("%s %s needs a rule, and an entry in expectations", r.method, r.pattern)
		}
	}
	if len(expectations) != len(routes()) {
		t.Fatalf("%d expectations for %d routes", len(expectations), len(routes()))
	}

	state := func() (all string) {
		for _, path := range []string{"", "/acme", "/acme/tokens", "/acme/instances", "/acme/instances/x/cost"} {
			all += first.with(adminToken, "GET /v1/tenants"+path, "").is(t, 200, "").body
		}
		return all
	}
	before := state()
	each(false, func(m member, r route, want expectation, name string) {
		who := callers[name]
		got := m.with(who.token, r.method+" "+fill(r.pattern, "acme", "x", writer.ID)+want.query, want.body)
		if got.status != who.denied || (got.header.Get("WWW-Authenticate") != "") != (who.denied == 401) {
			t.Errorf("%s %s as %s on %s: got %d %s, want %d", r.method, r.pattern, name, m.node.ID(), got.status, got.body, who.denied)
		}
		// The refusal is the same whatever exists, and whatever else is wrong.
		tenant := "absent"
		if name == "reader" || name == "writer" {
			tenant = "acme"
		}
		other := m.with(who.token, r.method+" "+fill(r.pattern, tenant, "absent", "absent")+"?bad=1", "{")
		got.header.Del("Date")
		other.header.Del("Date")
		if fmt.Sprint(got) != fmt.Sprint(other) {
			t.Errorf("%s %s as %s tells %v from %v", r.method, r.pattern, name, got, other)
		}
		if r.method == http.MethodGet && m.with(who.token, "HEAD "+fill(r.pattern, "acme", "x", ""), "").status != who.denied {
			t.Errorf("HEAD %s lets %s in", r.pattern, name)
		}
	})
	if after := state(); after != before {
		t.Fatalf("refusals changed\n%s\nto\n%s", before, after)
	}

	var backup bytes.Buffer
	must(first.client.Backup(ctx, &backup, "rival"))
	each(true, func(m member, r route, want expectation, name string) {
		instance, id, headers := "x", "", []string{wire.IdempotencyKeyHeader, rand.Text()}
		switch r.action {
		case "instance.create":
			instance = rand.Text()
		case "instance.delete":
			instance = rand.Text()
			first.with(adminToken, "PUT /v1/tenants/acme/instances/"+instance, tiny, headers...)
			headers = nil
		case "token.revoke":
			id = issue("acme", client.RoleRead, 0).ID
		case "restore":
			want.body, headers = backup.String(), []string{"Content-Type", wire.BackupType}
		}
		got := m.with(callers[name].token, r.method+" "+fill(r.pattern, "acme", instance, id)+want.query, want.body, headers...)
		if got.status != want.status {
			t.Errorf("%s %s as %s on %s: got %d %.200s, want %d", r.method, r.pattern, name, m.node.ID(), got.status, got.body, want.status)
		}
		// The node's metrics, which only operators may read, have series for each tenant.
		isOperator := name == "admin" || name == "scraper" && r.pattern == "/metrics"
		if !isOperator && strings.Contains(fmt.Sprint(got), "rival") {
			t.Errorf("%s %s tells %s of another tenant: %v", r.method, r.pattern, name, got)
		}
	})
}

func TestARouteWithoutARuleIsRefused(t *testing.T) {
	m := secured(t, guarded)[0]
	for _, config := range []Config{{}, guarded} {
		config.Log = slog.New(slog.DiscardHandler)
		server := httptest.NewServer(serveRoutes(m.node, config, []route{{method: http.MethodGet, pattern: "/new", handle: (*server).health}}))
		m.url = server.URL
		m.with(adminToken, "GET /new", "").refuses(t, 403, wire.Forbidden, "no rule")
		server.Close()
	}
}

func TestEveryRouteThatChangesMoreThanPointsIsAudited(t *testing.T) {
	actions := map[string]bool{}
	for _, r := range routes() {
		onlyPoints := strings.HasSuffix(r.pattern, "/updates") || strings.HasSuffix(r.pattern, "/rows")
		audited := r.method != http.MethodGet && !onlyPoints || r.pattern == "/v1/backup"
		if audited != (r.action != "") || audited && actions[r.action] {
			t.Errorf("%s %s has the action %q", r.method, r.pattern, r.action)
		}
		actions[r.action] = true
	}
}

func TestTheDocumentSaysWhichRoutesNeedAToken(t *testing.T) {
	document := decoded[struct {
		Paths      map[string]map[string]struct{ Security []map[string]any }
		Components struct {
			SecuritySchemes map[string]struct{ Type, Scheme string }
		}
	}](string(must(describeRoutes())))
	for line, want := range expectations {
		method, path, _ := strings.Cut(strings.TrimSuffix(line, "{$}"), " ")
		security := document.Paths[path][strings.ToLower(method)].Security
		if (len(security) == 0) != (want.callers == "*") {
			t.Errorf("%s has the security %v", line, security)
		}
		for _, alternative := range security {
			for name := range alternative {
				if scheme := document.Components.SecuritySchemes[name]; scheme.Type != "http" || scheme.Scheme != "bearer" {
					t.Errorf("%s names the scheme %+v", line, scheme)
				}
			}
		}
	}
}
