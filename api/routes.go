package api

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/otnode/otnode/api/internal/console"
	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sketch"
)

// route is one method on one path.
type route struct {
	method, pattern string
	// parameters are the query parameters that it takes.
	parameters []string
	handle     func(*server, *exchange) error
	// rule says who may call it.
	rule rule
	// action, unless empty, names it in the audit log, which then has every call.
	action string
	// local is set on an operator's route that works without a majority.
	local bool

	// summary says what the route does, in a few words.
	summary string
	// request and response are values of the types of its JSON bodies, or the
	// media of other bodies. Nil is no body.
	request, response any
	// status is that of success, if it is not 200.
	status int
	// headers are the request headers that it reads, and responseHeaders those
	// that a success carries.
	headers, responseHeaders []string
}

func (r route) success() int { return cmp.Or(r.status, http.StatusOK) }

// media is the content type of a body that is not JSON.
type media string

const (
	tenantPath    = "/v1/tenants/{tenant}"
	instancesPath = tenantPath + "/instances"
	instancePath  = instancesPath + "/{name}"
)

func routes() []route {
	return slices.Concat(instanceRoutes(), driftRoutes(), monitorRoutes(), tenantRoutes(), operatorRoutes(), consoleRoutes(), []route{{
		method: http.MethodGet, pattern: "/openapi.json", rule: anyone, handle: (*server).openAPI,
		summary: "Describe this API", response: map[string]any{},
	}})
}

func instanceRoutes() []route {
	consistency, ofPoint := []string{"consistency"}, []string{"consistency", "source", "target"}
	keyed, versioned := []string{wire.IdempotencyKeyHeader}, []string{wire.InstanceHeader, wire.VersionHeader}
	return []route{
		{
			method: http.MethodPut, pattern: instancePath, parameters: []string{"replicas"}, rule: writers, action: "instance.create", handle: (*server).create,
			summary: "Create an instance, or a monitor", request: wire.Creation{}, response: engine.Result{}, status: http.StatusCreated, headers: keyed,
		},
		{
			method: http.MethodGet, pattern: instancePath, parameters: consistency, rule: readers, handle: (*server).describe,
			summary: "Describe an instance and its replicas", response: wire.Instance{},
		},
		{
			method: http.MethodDelete, pattern: instancePath, rule: writers, action: "instance.delete", handle: (*server).delete,
			summary: "Delete an instance", status: http.StatusNoContent, headers: keyed,
		},
		{
			method: http.MethodPost, pattern: instancePath + "/updates", parameters: []string{"changes", "dry_run"}, rule: writers, handle: (*server).update,
			summary: "Apply a batch of updates", request: engine.Batch{}, response: wire.Event{}, headers: keyed,
		},
		{
			method: http.MethodGet, pattern: instancePath + "/cost", parameters: consistency, rule: readers, handle: read(cluster.Cost),
			summary: "Read the latest result", response: engine.Result{}, responseHeaders: versioned,
		},
		{
			method: http.MethodGet, pattern: instancePath + "/plan", parameters: ofPoint, rule: readers, handle: read(cluster.Plan),
			summary: "Read the plan, or one point's flows", response: engine.Plan{}, responseHeaders: versioned,
		},
		{
			method: http.MethodGet, pattern: instancePath + "/potentials", parameters: consistency, rule: readers, handle: read(cluster.Potentials),
			summary: "Read the potentials", response: engine.Potentials{}, responseHeaders: versioned,
		},
		{
			method: http.MethodGet, pattern: instancePath + "/problem", parameters: consistency, rule: readers, handle: read(cluster.Problem),
			summary: "Export the problem", response: engine.Problem{}, responseHeaders: versioned,
		},
		{
			method: http.MethodGet, pattern: instancePath + "/certificate", parameters: consistency, rule: readers, handle: read(cluster.Certificate),
			summary: "Read the problem, plan and potentials of one version", response: wire.Certificate{}, responseHeaders: versioned,
		},
		{
			method: http.MethodGet, pattern: instancePath + "/sketch", parameters: ofPoint, rule: readers, handle: read(cluster.Sketch),
			summary: "Read a bounded picture of the plan, in two dimensions", response: sketch.Sketch{}, responseHeaders: versioned,
		},
		{
			method: http.MethodGet, pattern: instancePath + "/watch", parameters: []string{"consistency", "changes"}, rule: readers, handle: (*server).watch,
			summary: "Follow the results, one event a version", response: media("text/event-stream"),
			headers: []string{lastEventHeader, wire.InstanceHeader}, responseHeaders: []string{wire.InstanceHeader},
		},
		{
			method: http.MethodGet, pattern: instancesPath, parameters: []string{"consistency", "after", "limit"}, rule: readers, handle: (*server).list,
			summary: "List a tenant's instances", response: wire.Page{},
		},
	}
}

// consoleRoutes hold nothing of any tenant's. The page reads through the other
// routes, with its user's token.
func consoleRoutes() []route {
	serve := func(_ *server, x *exchange) error {
		return console.Serve(x.w, cmp.Or(x.r.PathValue("file"), console.Page))
	}
	return []route{
		{method: http.MethodGet, pattern: "/{$}", rule: anyone, handle: serve, summary: "Open the console", response: media("text/html")},
		{method: http.MethodGet, pattern: "/console/{file}", rule: anyone, handle: serve, summary: "Fetch a file of the console", response: media("*/*")},
	}
}
