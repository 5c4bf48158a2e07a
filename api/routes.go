package api

import (
	"net/http"
	"slices"

	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/wire"
)

// route is one method on one path.
type route struct {
	method, pattern string
	// parameters are the query parameters that it takes.
	parameters []string
	handle     func(*server, *exchange) error

	// summary says what the route does, in a few words.
	summary string
	// request and response are values of the types of its JSON bodies, or the
	// media of other bodies. Nil is no body.
	request, response any
	// status is that of success, if it is not 200.
	status int
}

// media is the content type of a body that is not JSON.
type media string

const (
	instancesPath = "/v1/tenants/{tenant}/instances"
	instancePath  = instancesPath + "/{name}"
)

func routes() []route { return slices.Concat(instanceRoutes(), operatorRoutes()) }

func instanceRoutes() []route {
	consistency := []string{"consistency"}
	return []route{
		{
			method: http.MethodPut, pattern: instancePath, handle: (*server).create,
			summary: "Create an instance", request: engine.Problem{}, response: engine.Result{}, status: http.StatusCreated,
		},
		{
			method: http.MethodGet, pattern: instancePath, parameters: consistency, handle: (*server).describe,
			summary: "Describe an instance and its replicas", response: wire.Instance{},
		},
		{
			method: http.MethodDelete, pattern: instancePath, handle: (*server).delete,
			summary: "Delete an instance", status: http.StatusNoContent,
		},
		{
			method: http.MethodPost, pattern: instancePath + "/updates", handle: (*server).update,
			summary: "Apply a batch of updates", request: engine.Batch{}, response: engine.Result{},
		},
		{
			method: http.MethodGet, pattern: instancePath + "/cost", parameters: consistency, handle: read(cluster.Cost),
			summary: "Read the latest result", response: engine.Result{},
		},
		{
			method: http.MethodGet, pattern: instancePath + "/plan", parameters: []string{"consistency", "source", "target"}, handle: read(cluster.Plan),
			summary: "Read the plan, or one point's flows", response: engine.Plan{},
		},
		{
			method: http.MethodGet, pattern: instancePath + "/potentials", parameters: consistency, handle: read(cluster.Potentials),
			summary: "Read the potentials", response: engine.Potentials{},
		},
		{
			method: http.MethodGet, pattern: instancePath + "/problem", parameters: consistency, handle: read(cluster.Problem),
			summary: "Export the problem", response: engine.Problem{},
		},
		{
			method: http.MethodGet, pattern: instancePath + "/watch", parameters: consistency, handle: (*server).watch,
			summary: "Follow the results, one event a version", response: media("text/event-stream"),
		},
		{
			method: http.MethodGet, pattern: instancesPath, parameters: []string{"consistency", "after", "limit"}, handle: (*server).list,
			summary: "List a tenant's instances", response: wire.Page{},
		},
	}
}
