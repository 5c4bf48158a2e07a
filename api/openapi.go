package api

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/otnode/otnode/api/internal/openapi"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/wire"
)

func (s *server) openAPI(x *exchange) error {
	document, err := s.document()
	if err == nil {
		send(x.w, http.StatusOK, jsonType, document)
	}
	return err
}

type object = map[string]any

// describeRoutes writes the OpenAPI document.
func describeRoutes() ([]byte, error) {
	components, paths := openapi.NewComponents(), map[string]object{}
	for _, r := range routes() {
		if paths[r.path()] == nil {
			paths[r.path()] = object{}
		}
		paths[r.path()][strings.ToLower(r.method)] = r.operation(components)
		if components.Err != nil {
			return nil, fmt.Errorf("%s %s: %w", r.method, r.path(), components.Err)
		}
	}
	info := object{"title": "otnode", "version": "1", "description": "Exact optimal transport, kept current as the points change. Any node answers any request."}
	token := object{"type": "http", "scheme": "bearer", "description": "Needed once a node of the cluster has --admin-token-file"}
	return json.Marshal(object{
		"openapi": "3.1.0", "info": info, "paths": paths,
		"components": object{"schemas": components.Schemas, "securitySchemes": object{"token": token}},
	})
}

// accessTexts describe the rules that call for a token.
var accessTexts = map[rule]string{
	readers:  "Needs the admin token, or any token of the tenant.",
	writers:  "Needs the admin token, or a write token of the tenant.",
	admins:   "Needs the admin token.",
	scrapers: "Needs the admin token, or the node's metrics token.",
}

var wildcard = regexp.MustCompile(`\{(\w+)\}`)

func (r route) path() string { return strings.TrimSuffix(r.pattern, "{$}") }

func (r route) operation(c *openapi.Components) object {
	success := object{"description": http.StatusText(r.success())}
	if r.response != nil {
		success["content"] = content(c, r.response, false)
	}
	headers := object{}
	for _, name := range r.responseHeaders {
		headers[name] = object{"description": glossary[name].Description, "schema": object{"type": "string"}}
		success["headers"] = headers
	}
	failure := object{"description": "A refusal or a failure", "content": object{wire.ProblemType: object{"schema": c.Schema(wire.Error{}, false)}}}
	op := object{"operationId": r.operationID(), "summary": r.summary, "responses": object{strconv.Itoa(r.success()): success, "default": failure}}
	if access := accessTexts[r.rule]; access != "" {
		op["description"], op["security"] = access, []object{{"token": []string{}}}
	}
	if all := slices.Concat(parameters("path", r.wildcards()), parameters("query", r.parameters), parameters("header", r.headers)); len(all) > 0 {
		op["parameters"] = all
	}
	if r.request != nil {
		op["requestBody"] = object{"required": true, "content": content(c, r.request, true)}
	}
	return op
}

// operationID names a route after its method and path, which never change:
// GET /v1/tenants/{tenant}/instances is getTenantInstances.
func (r route) operationID() string {
	id := strings.ToLower(r.method)
	for _, word := range strings.FieldsFunc(strings.TrimPrefix(r.path(), "/v1/"), func(c rune) bool { return strings.ContainsRune("/.-", c) }) {
		if word[0] == '{' {
			id = strings.TrimSuffix(id, "s")
		} else {
			id += openapi.Capitalized(word)
		}
	}
	if r.path() == "/" {
		id += "Root"
	}
	return id
}

func (r route) wildcards() (names []string) {
	for _, match := range wildcard.FindAllStringSubmatch(r.pattern, -1) {
		names = append(names, match[1])
	}
	return names
}

// content describes a body in each media type that it may have.
func content(c *openapi.Components, body any, request bool) object {
	if mediaType, ok := body.(media); ok {
		return object{string(mediaType): object{}}
	}
	if _, ok := body.(wire.Creation); ok {
		either := &jsonschema.Schema{AnyOf: []*jsonschema.Schema{c.Schema(engine.Problem{}, true), c.Schema(wire.NewMonitor{}, true)}}
		return object{jsonType: object{"schema": either}, wire.ArraysType: object{}}
	}
	types := object{jsonType: object{"schema": c.Schema(body, request)}}
	if _, ok := body.(engine.Batch); ok && request {
		types[wire.ArraysType] = object{}
	}
	return types
}

type parameter struct {
	Name        string             `json:"name"`
	In          string             `json:"in"`
	Description string             `json:"description,omitempty"`
	Required    bool               `json:"required,omitempty"`
	Schema      *jsonschema.Schema `json:"schema"`
}

// parameters describes values in the path, the query or a header.
func parameters(in string, names []string) (all []parameter) {
	for _, name := range names {
		schema := glossary[name]
		all = append(all, parameter{Name: name, In: in, Required: in == "path", Description: schema.Description, Schema: &schema})
		schema.Type, schema.Description = cmp.Or(schema.Type, "string"), ""
	}
	return all
}

// glossary describes parameters and headers. One that it lacks is a plain string.
var glossary = map[string]jsonschema.Schema{
	"tenant":        {Description: `The tenant. "default" always exists`},
	"id":            {Description: "The ID of a token, not its secret"},
	"usage":         {Description: "False leaves out the usage, which takes a read of every instance", Type: "boolean"},
	"consistency":   {Description: "A stale read needs no majority, and may miss recent updates", Enum: []any{"linearizable", "stale"}},
	"source":        {Description: "The ID of one source. Give this or target, not both"},
	"target":        {Description: "The ID of one target. Give this or source, not both"},
	"after":         {Description: "The field next of the page before"},
	"replicas":      {Description: "How many copies to keep; 3 by default", Type: "integer", Enum: []any{1, 3, 5}},
	"changes":       {Description: "List the flows whose mass differs from the version before", Type: "boolean"},
	"dry_run":       {Description: "Report what would happen, and change nothing", Type: "boolean"},
	"tokens":        {Description: "Save the hashes of the tenants' tokens too", Type: "boolean"},
	"skip_existing": {Description: "Restore only the instances whose names are free", Type: "boolean"},
	"permutations":  {Description: "How many times to deal the points anew; 99 by default", Type: "integer", Minimum: new(1.0), Maximum: new(float64(drift.MaxPermutations))},
	"level":         {Description: "The chance of a false alarm; 0.05 by default", Type: "number", ExclusiveMinimum: new(0.0), ExclusiveMaximum: new(1.0)},
	"seed":          {Description: "The same seed gives the same permutations; 1 by default", Type: "integer"},
	"top":           {Description: "How many points of each side to list; 10 by default", Type: "integer", Minimum: new(0.0), Maximum: new(float64(drift.MaxTop))},
	"limit":         {Description: "The most entries on a page; 100 by default", Type: "integer", Minimum: new(1.0), Maximum: new(float64(maxPage))},

	lastEventHeader:           {Description: "The version after which the watch begins"},
	wire.IdempotencyKeyHeader: {Description: "A retry with the same key returns the first answer and applies nothing", MaxLength: new(maxKeyBytes)},
	wire.InstanceHeader:       {Description: "The instance's id, which changes when its name is deleted and created again"},
	wire.VersionHeader:        {Description: "The version that was read"},
}
