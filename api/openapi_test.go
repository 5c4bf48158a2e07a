package api

import (
	"encoding/json"
	"mime"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/otnode/otnode/engine"
)

type body struct {
	Content map[string]struct{ Schema *jsonschema.Schema }
	Headers map[string]any
}

type operation struct {
	OperationID, Summary string
	RequestBody          body
	Responses            map[string]body
}

// specification is the document as a client would read it.
type specification struct {
	OpenAPI    string
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]*jsonschema.Schema }
}

func (s service) specification() (spec specification) {
	text := s.do("GET /openapi.json", "").is(s.t, 200, "").body
	if err := json.Unmarshal([]byte(strings.ReplaceAll(text, "#/components/schemas/", "#/$defs/")), &spec); err != nil {
		s.t.Fatal(err)
	}
	return spec
}

// validate also refuses fields that the document does not name.
func (spec specification) validate(schema *jsonschema.Schema, text string) error {
	root := &jsonschema.Schema{AllOf: []*jsonschema.Schema{schema.CloneSchemas()}, Defs: map[string]*jsonschema.Schema{}}
	for name, component := range spec.Components.Schemas {
		root.Defs[name] = component.CloneSchemas()
		root.Defs[name].AdditionalProperties = &jsonschema.Schema{Not: &jsonschema.Schema{}}
	}
	var value any
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		return err
	}
	return must(root.Resolve(nil)).Validate(value)
}

// conform sends a request to a route, and checks both directions against the
// document. It returns the status.
func (s service) conform(spec specification, method, pattern, name, request string) int {
	op := spec.Paths[pattern][strings.ToLower(method)]
	path := strings.NewReplacer("{tenant}", "default", "{name}", name, "{file}", "main.js").Replace(pattern)
	got := s.do(method+" "+path, request)
	if request != "" {
		err := spec.validate(op.RequestBody.Content["application/json"].Schema, request)
		if (err != nil) != (got.status == http.StatusBadRequest) {
			s.t.Errorf("%s got %d, and the document says: %v", request, got.status, err)
		}
	}
	want, listed := op.Responses[strconv.Itoa(got.status)]
	if !listed {
		want = op.Responses["default"]
	}
	for header := range want.Headers {
		if got.header.Get(header) == "" {
			s.t.Errorf("%s %s has no %s header", method, path, header)
		}
	}
	mediaType, _, _ := mime.ParseMediaType(got.header.Get("Content-Type"))
	content, listed := want.Content[mediaType]
	if _, anything := want.Content["*/*"]; !listed && !anything && (got.body != "" || len(want.Content) > 0) {
		s.t.Errorf("%s %s answered %d %q, which the document does not list", method, path, got.status, mediaType)
	}
	if content.Schema != nil && method != http.MethodHead {
		if err := spec.validate(content.Schema, got.body); err != nil {
			s.t.Errorf("%s %s answered %.300s: %v", method, path, got.body, err)
		}
	}
	return got.status
}

func TestTheDocumentHasEveryRouteOnce(t *testing.T) {
	spec := start(t, engine.DefaultLimits(), Config{}).specification()
	ids := map[string]bool{}
	for _, r := range routes() {
		op := spec.Paths[r.path()][strings.ToLower(r.method)]
		if op.Summary == "" || op.OperationID == "" || ids[op.OperationID] {
			t.Errorf("%s %s is described as %+v", r.method, r.pattern, op)
		}
		ids[op.OperationID] = true
	}
	if spec.OpenAPI != "3.1.0" || !ids["getTenantInstancePlan"] || !ids["getTenantInstances"] {
		t.Errorf("got version %q with %v", spec.OpenAPI, ids)
	}
	result := spec.Components.Schemas["Result"]
	for _, wrong := range []string{`{"version": 1}`, `{"version": "1", "status": "empty", "cost": null, "pivots": 0}`} {
		if spec.validate(result, wrong) == nil {
			t.Errorf("%s passes for a result", wrong)
		}
	}
}

func TestRealAnswersMatchTheDocument(t *testing.T) {
	stopping := make(chan struct{})
	s := start(t, engine.DefaultLimits(), Config{Stopping: stopping})
	spec := s.specification()
	expect := func(status int, method, pattern, name, request string) {
		t.Helper()
		if got := s.conform(spec, method, pattern, name, request); got != status {
			t.Errorf("%s %s of %q answered %d, want %d", method, pattern, name, got, status)
		}
	}
	problems := map[string]string{
		"tiny":       tiny,
		"empty":      `{"sources": [], "targets": [], "mass": "partial", "seed": 4}`,
		"infeasible": `{"metric": "matrix", "sources": [{"weight": 2}], "targets": [{}, {}], "costs": [[1, null]]}`,
	}
	for name, problem := range problems {
		expect(201, "PUT", instancePath, name, problem)
	}
	expect(409, "PUT", instancePath, "tiny", tiny)
	expect(400, "PUT", instancePath, "y", `{"sources": [], "targets": [], "metric": "taxi"}`)
	expect(400, "PUT", instancePath, "y", `{"sources": [{"position": [1], "weight": null}], "targets": []}`)
	expect(200, "POST", instancePath+"/updates", "tiny", move("1"))
	expect(400, "POST", instancePath+"/updates", "tiny", `{"updates": [{"op": "nudge", "side": "source"}]}`)
	expect(404, "GET", instancePath+"/plan", "absent", "")

	for _, r := range routes() {
		path := r.path()
		switch {
		case r.method != http.MethodGet, r.response == media("text/event-stream"):
		case path == instancePath+"/drift": // TestMonitorRoutes has it
		case strings.HasPrefix(path, instancePath):
			for name := range problems {
				status := 200
				if path == instancePath+"/test" && name != "tiny" {
					status = 400 // the others have no positions to shuffle
				}
				expect(status, r.method, path, name, "")
			}
		default:
			s.conform(spec, r.method, path, "tiny", "")
		}
	}
	close(stopping) // so that a watch ends
	s.conform(spec, "GET", instancePath+"/watch", "tiny", "")
	expect(204, "DELETE", instancePath, "tiny", "")
}
