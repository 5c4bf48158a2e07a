// Package api serves otnode's HTTP interface from one node.
package api

import (
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"math"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/audit"
	"github.com/otnode/otnode/internal/format/token"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/ident"
	"github.com/otnode/otnode/internal/net/guard"
)

// Config describes the interface.
type Config struct {
	// MaxCreateBytes bounds the body of a create, and MaxBodyBytes any other.
	// Zero is no limit.
	MaxCreateBytes, MaxBodyBytes int64
	// Stopping, once closed, ends the watches, which would otherwise hold up a
	// shutdown for ever.
	Stopping <-chan struct{}
	Log      *slog.Logger
	// Guard holds the checks and bounds that apply to every request.
	Guard guard.Config
	// AdminToken, unless empty, turns authentication on and gives every right.
	AdminToken string
	// MetricsToken, unless empty, may read /metrics and nothing else.
	MetricsToken string
	// AuditLog, unless empty, is the file that records administrative actions.
	AuditLog string
	// MaxWatches bounds the open watches, and MaxTenantWatches those of one
	// tenant. Zero is no limit.
	MaxWatches, MaxTenantWatches int
}

type server struct {
	Config
	node *cluster.Node
	// document gives the OpenAPI document.
	document func() ([]byte, error)
	// The hashes and audit are nil when they are not configured.
	adminHash, metricsHash []byte

	audit     *audit.Log
	watchers  watchers
	readiness readiness
}

// New returns the handler of every route.
func New(node *cluster.Node, config Config) http.Handler { return serveRoutes(node, config, routes()) }

func serveRoutes(node *cluster.Node, config Config, table []route) http.Handler {
	s := &server{Config: config, node: node, document: sync.OnceValues(describeRoutes), watchers: watchers{byTenant: map[string]int{}}}
	if config.AdminToken != "" {
		s.adminHash = token.Hash(config.AdminToken)
	}
	if config.MetricsToken != "" {
		s.metricsHash = token.Hash(config.MetricsToken)
	}
	if config.AuditLog != "" {
		s.audit = audit.New(config.AuditLog)
	}
	node.RequireTokens(s.adminHash != nil)
	byPattern := map[string]map[string]route{}
	for _, r := range table {
		if byPattern[r.pattern] == nil {
			byPattern[r.pattern] = map[string]route{}
		}
		byPattern[r.pattern][r.method] = r
	}
	mux := http.NewServeMux()
	for pattern, methods := range byPattern {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := s.dispatch(methods, w, r); err != nil {
				s.fail(w, r, err)
			}
		})
	}
	noRoute := func(w http.ResponseWriter, r *http.Request) {
		s.fail(w, r, wire.Errorf(wire.NotFound, "there is no route %.200q; instances are under /v1/tenants/default/instances", r.URL.EscapedPath()))
	}
	mux.HandleFunc("/", noRoute)
	return s.guarded(func(w http.ResponseWriter, r *http.Request) {
		// The mux would redirect these, and so send a write to another name.
		if p := r.URL.EscapedPath(); !strings.HasPrefix(p, "/") || p != path.Clean(p) {
			noRoute(w, r)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

// exchange is a request whose path and query have been checked.
type exchange struct {
	w      http.ResponseWriter
	r      *http.Request
	name   cluster.Name
	query  url.Values
	stale  bool
	route  route
	caller caller
	// key is the idempotency key, if the route takes one and the request has one.
	key string
	// detail is what the audit log is to say of the body.
	detail any
	// denial is set if the caller has lost its rights while sending the body.
	denial error
}

func (s *server) dispatch(methods map[string]route, w http.ResponseWriter, r *http.Request) error {
	method := r.Method
	if method == http.MethodHead {
		method = http.MethodGet
	}
	route, ok := methods[method]
	if !ok {
		allowed := strings.Join(slices.Sorted(maps.Keys(methods)), ", ")
		w.Header().Set("Allow", allowed)
		return wire.Errorf(wire.MethodNotAllowed, "this route takes %s, not %.20s", allowed, r.Method)
	}
	x := &exchange{w: w, r: r, name: cluster.Name{Tenant: r.PathValue("tenant"), Instance: r.PathValue("name")}, route: route}
	err := s.serve(x)
	s.record(x, err)
	return err
}

func (s *server) serve(x *exchange) (err error) {
	if x.caller, err = s.authorize(x.r.Context(), x); err != nil {
		return err
	}
	if x.name.Tenant != "" {
		if err := ident.CheckName("tenant", x.name.Tenant); err != nil {
			return err
		}
		if err := x.admit(); err != nil {
			return err
		}
	}
	if x.name.Instance != "" {
		if err := ident.CheckName("instance name", x.name.Instance); err != nil {
			return err
		}
	}
	if err := x.parseQuery(x.route.parameters); err != nil {
		x.query = nil
		return err
	}
	if x.key, err = x.parseKey(); err != nil {
		return err
	}
	if err = x.route.handle(s, x); err != nil && x.denial != nil {
		return x.denial
	}
	return err
}

func invalid(format string, args ...any) error {
	return wire.Errorf(engine.InvalidRequest, format, args...)
}

// answer sends v with the route's status of success, or returns err if that is set.
func (x *exchange) answer(v any, err error) error {
	if err != nil {
		return err
	}
	if x.route.response == nil {
		x.w.WriteHeader(x.route.success())
		return nil
	}
	data, err := json.Marshal(v)
	if err == nil {
		send(x.w, x.route.success(), jsonType, data)
	}
	return err
}

// send ignores a failure to write: the client has gone.
func send(w http.ResponseWriter, status int, contentType string, data []byte) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_, _ = w.Write(data)
	_, _ = w.Write([]byte("\n"))
}

func (s *server) fail(w http.ResponseWriter, r *http.Request, err error) {
	if _, ok := errors.AsType[*wire.Reported](err); ok {
		return
	}
	if throttled, ok := errors.AsType[*wire.Throttled](err); ok {
		w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(throttled.Wait.Seconds()))))
	}
	problem := wire.Details(err)
	switch problem.Code {
	case wire.Internal:
		s.Log.Error("request failed", "method", r.Method, "path", s.loggable(r.URL.Path), "error", err)
	case wire.Unauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer realm="otnode"`)
	case wire.Unavailable, wire.Overloaded:
		w.Header().Set("Retry-After", "1")
	}
	data, _ := json.Marshal(problem) // strings and an integer cannot fail
	send(w, problem.Status, wire.ProblemType, data)
}

// guarded does what every request needs before it is routed.
func (s *server) guarded(next http.HandlerFunc) http.Handler {
	g := guard.New(s.Guard)
	s.node.ChargeForwarded(g.Lend)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		g.Serve(w, r, r.URL.Path == "/healthz", next, s.fail)
	})
}

// admit counts the request against its tenant's share of the node. It must follow
// authentication, or anyone could use up that share, or find out how full it is.
//
// The admin has a share apart, so that a tenant cannot hold off its own revocation.
func (x *exchange) admit() error {
	tenant := x.name.Tenant
	if x.caller.admin || x.route.rule == admins || x.route.rule == scrapers {
		tenant = ""
	}
	return guard.HoldOf(x.r).Admit(tenant)
}

// hold sets the bytes of the node's memory that are reserved for the request until it ends.
func (x *exchange) hold(bytes int64) error {
	if err := x.admit(); err != nil {
		return err
	}
	return guard.HoldOf(x.r).Set(bytes)
}
