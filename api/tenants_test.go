package api

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/audit"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

const acme = "/v1/tenants/acme"

func key(text string) []string { return []string{wire.IdempotencyKeyHeader, text} }

func TestTheLifeOfATenant(t *testing.T) {
	m := secured(t, guarded)[0]
	admin := func(line, body string, headers ...string) answer { return m.with(adminToken, line, body, headers...) }
	admin("PUT "+acme, `{"quota": {"points": -1}}`).refuses(t, 400, engine.InvalidRequest, "quota.points")
	admin("PUT "+acme, `{"quota": {"point": 1}}`).refuses(t, 400, engine.InvalidRequest, "point")
	admin("PUT "+acme, `{"if_version": 1}`).refuses(t, 404, wire.NotFound, "acme")
	admin("POST "+acme+"/tokens", `{"role": "read"}`).refuses(t, 404, wire.NotFound, "acme")
	admin("PUT "+acme, "", key("first")...).is(t, 200, `{"name":"acme","version":1,"quota":{}}`)
	admin("PUT "+acme, `{"quota": {"instances": 1, "points": 9}}`).is(t, 200, `"version":2`)
	admin("PUT "+acme, "", key("first")...).is(t, 200, `"version":1`)
	admin("PUT "+acme, `{"if_version": 0}`).refuses(t, 409, wire.AlreadyExists, "acme")
	admin("PUT "+acme, `{"if_version": 1}`).refuses(t, 409, engine.VersionConflict, "version 2")
	admin("GET "+acme, "").is(t, 200, `"quota":{"instances":1,"points":9},"usage":{"instances":0,"points":0,"memory":0}`)

	for body, detail := range map[string]string{`{}`: "role", `{"role": "admin"}`: "role", `{"role": "read", "expires_in": 0}`: "expires_in"} {
		admin("POST "+acme+"/tokens", body).refuses(t, 400, engine.InvalidRequest, detail)
	}
	issue := func(k string) wire.Token {
		return decoded[wire.Token](admin("POST "+acme+"/tokens", `{"role": "write"}`, key(k)...).is(t, 201, "").body)
	}
	// A retry makes no second token, and whichever answer arrived holds.
	first, retry := issue("k"), issue("k")
	listed := admin("GET "+acme+"/tokens", "").is(t, 200, first.ID).body
	if first.ID != retry.ID || len(decoded[wire.TokenList](listed).Tokens) != 1 || strings.Contains(listed, `"token"`) {
		t.Errorf("got %+v and %+v, listed as %s", first, retry, listed)
	}
	admin("POST "+acme+"/tokens", `{"role": "read"}`, key("k")...).refuses(t, 422, wire.KeyReused, "")
	m.with(first.Secret, "PUT "+acmeX, tiny).is(t, 201, "")
	m.with(retry.Secret, "PUT "+acmeX+"2", tiny).refuses(t, 403, wire.QuotaExceeded, "2 instances and its quota is 1")
	m.with(retry.Secret, "GET "+acme, "").is(t, 200, `"usage":{"instances":1,"points":2,`)
	admin("DELETE /v1/tenants/default/tokens/"+first.ID, "").refuses(t, 404, wire.NotFound, "no token")
	for range 2 {
		admin("DELETE "+acme+"/tokens/"+first.ID, "", key("revoke")...).is(t, 204, "")
	}
	admin("POST "+acme+"/tokens", `{"role": "write"}`, key("k")...).refuses(t, 409, wire.Refused, "is gone")
	for _, gone := range []wire.Token{first, retry} {
		m.with(gone.Secret, "GET "+acme, "").refuses(t, 401, wire.Unauthorized, "")
	}

	old := issue("old")
	admin("DELETE /v1/tenants/default", "").refuses(t, 409, wire.Refused, "always exists")
	admin("DELETE "+acme, "").refuses(t, 409, wire.Refused, "1 instance")
	admin("DELETE "+acmeX, "").is(t, 204, "")
	admin("DELETE "+acme, "", key("drop")...).is(t, 204, "")
	admin("PUT "+acme, "{}").is(t, 200, `"version":1,"quota":{}`)
	admin("DELETE "+acme, "", key("drop")...).is(t, 204, "")
	admin("GET "+acme+"/tokens", "").is(t, 200, `{"tokens":[]}`)
	m.with(old.Secret, "GET "+acme, "").refuses(t, 401, wire.Unauthorized, "")
}

func TestTenantsShareNoKeysOrNames(t *testing.T) {
	m := secured(t, guarded)[0]
	for i, name := range []string{"acme", "rival"} {
		secret, path := m.tenant(name).Secret, "/v1/tenants/"+name+"/instances/"
		m.with(secret, "PUT "+path+"y", strings.Replace(tiny, "3", strconv.Itoa(i), 1), key("k")...).is(t, 201, fmt.Sprintf(`"cost":%d`, 16+i))
		m.with(secret, "POST "+path+"x/updates", move(strconv.Itoa(i)), key("k")...).is(t, 200, fmt.Sprintf(`"cost":%d`, (3-i)*(3-i)))
		m.with(secret, "DELETE "+path+"x", "", key("d")...).is(t, 204, "")
		m.with(secret, "GET "+path+"x", "").refuses(t, 404, wire.NotFound, "")
	}
	if metrics := m.with(adminToken, "GET /metrics", "").body; strings.Contains(metrics, `"y"`) {
		t.Error("the metrics name a tenant's instance")
	}
}

func TestARateIsRefusedWithAWait(t *testing.T) {
	m := secured(t, guarded)[0]
	secret := m.tenant("acme").Secret
	setRate := func(rate int64) {
		must(m.client.UpdateTenant(t.Context(), "acme", func(q *client.Quota) { q.UpdateRate = &rate }))
	}
	one := decoded[engine.Batch](move("1"))
	batch := func(size int) engine.Batch { return engine.Batch{Updates: slices.Repeat(one.Updates, size)} }
	setRate(1)
	remote := m.as("acme", secret)
	must(remote.Update(t.Context(), "x", one))
	must(remote.Update(t.Context(), "x", batch(1000), client.IdempotencyKey("large"))) // the client waits

	got := m.with(secret, "POST "+acmeX+"/updates", move("2"), key("next")...)
	got.refuses(t, 429, wire.QuotaExceeded, "1 updates a second")
	if wait := must(strconv.Atoi(got.header.Get("Retry-After"))); wait < 800 || wait > 1000 {
		t.Errorf("Retry-After is %d after 1000 updates at 1 a second", wait)
	}
	if _, err := remote.Update(t.Context(), "x", one); wire.CodeOf(err) != client.QuotaExceeded {
		t.Errorf("got %v", err)
	}
	if again := must(remote.Update(t.Context(), "x", batch(1000), client.IdempotencyKey("large"))); again.Version != 3 {
		t.Errorf("the retry got %+v", again)
	}
	setRate(0)
	m.with(secret, "POST "+acmeX+"/updates", move("2")).refuses(t, 403, wire.QuotaExceeded, "0 updates")
	setRate(1e6)
	if result := must(remote.Update(t.Context(), "x", one, client.IdempotencyKey("next"))); result.Version != 4 {
		t.Errorf("got %+v", result)
	}
}

func TestWatchesAreBounded(t *testing.T) {
	m := secured(t, Config{AdminToken: adminToken, MaxWatches: 3, MaxTenantWatches: 2})[0]
	secrets := map[string]string{"acme": m.tenant("acme").Secret, "rival": m.tenant("rival").Secret}
	line := func(tenant string) string { return "GET /v1/tenants/" + tenant + "/instances/x/watch" }
	hold := func(tenant string) (response *http.Response) {
		eventually.True(t, "a watch opens", func() bool {
			if response = m.open(secrets[tenant], line(tenant), nil); response.StatusCode != http.StatusOK {
				_ = response.Body.Close()
			}
			return response.StatusCode == http.StatusOK
		})
		return response
	}
	first := hold("acme")
	defer hold("acme").Body.Close()
	m.with(secrets["acme"], line("acme"), "").refuses(t, 429, wire.Overloaded, "--max-tenant-watches")
	defer hold("rival").Body.Close()
	m.with(secrets["rival"], line("rival"), "").refuses(t, 429, wire.Overloaded, "--max-watches")
	_ = first.Body.Close()
	defer hold("rival").Body.Close()
}

func TestTheAuditLog(t *testing.T) {
	m := secured(t, guarded)[0]
	began, writer := time.Now(), m.tenant("acme")
	m.with(writer.Secret, "POST "+acmeX+"/updates", move("1")).is(t, 200, "")
	m.with(writer.Secret, "GET /v1/backup?tenant=acme", "").is(t, 403, "")
	m.with(adminToken, "GET /v1/backup?tenant=acme", "").is(t, 200, "")
	m.with(adminToken, "DELETE "+acme+"/tokens/"+writer.Secret, "").is(t, 400, "")
	m.with("", "GET /v1/tenants/"+adminToken+"%0A?access_token=hunter2", "").is(t, 401, "")
	const flood = 300
	for range flood {
		m.with("wrong", "DELETE "+acme, "").is(t, 401, "")
	}
	m.with(writer.Secret, "DELETE "+acme, "").is(t, 403, "")

	var got []string
	data := must(os.ReadFile(m.auditLog))
	for line := range bytes.Lines(data) {
		r := decoded[audit.Record](string(line))
		if r.Node != "n0" || !strings.HasPrefix(r.From, "127.0.0.1:") || r.Time.Before(began) || r.Time.After(time.Now()) {
			t.Errorf("got %s", line)
		}
		if r.Outcome != string(wire.Unavailable) {
			got = append(got, strings.Join([]string{r.Actor, r.ActorTenant, r.Action, r.Request, r.Outcome}, "|"))
		}
	}
	want := []string{
		"admin||tenant.put|PUT " + acme + "|ok",
		"admin||token.create|POST " + acme + "/tokens|ok",
		writer.ID + "|acme|instance.create|PUT " + acmeX + "|ok",
		writer.ID + "|acme|backup|GET /v1/backup|forbidden",
		"admin||backup|GET /v1/backup?tenant=acme|ok",
		"admin||token.revoke|DELETE " + acme + "/tokens/otn_" + writer.ID + "_REDACTED|invalid_request",
		"anonymous|||GET /v1/tenants/REDACTED\n|unauthorized",
		"anonymous||tenant.delete|DELETE " + acme + "|unauthorized",
		writer.ID + "|acme|tenant.delete|DELETE " + acme + "|forbidden",
	}
	if lines := len(got); lines > flood/2 || !slices.Equal(slices.Compact(got), want) {
		t.Errorf("got %d lines:\n%s", lines, strings.Join(got, "\n"))
	}
	if !bytes.Contains(data, []byte(`"detail":{"id":"`+writer.ID+`","tenant":"acme","role":"write"`)) || bytes.Contains(data, []byte(writer.Secret)) {
		t.Errorf("the new token is recorded wrongly in %.900s", data)
	}
	if mode := must(os.Stat(m.auditLog)).Mode().Perm(); mode != 0o600 {
		t.Errorf("the log has mode %v", mode)
	}
}
