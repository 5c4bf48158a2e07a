// Package openapi describes the Go types of bodies as the components of an OpenAPI 3.1 document.
package openapi

import (
	"cmp"
	"path"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// special holds the types whose JSON says more, or other, than their Go kind.
// Only what a user chooses from is an enumeration: answers may gain values.
var special = map[reflect.Type]*jsonschema.Schema{
	reflect.TypeFor[engine.Cost]():     {Types: []string{"null", "number"}, Description: "null forbids the pair"},
	reflect.TypeFor[engine.Metric]():   oneOf(engine.SqEuclidean, engine.Euclidean, engine.Manhattan, engine.Cosine, engine.Haversine, engine.Matrix),
	reflect.TypeFor[engine.MassMode](): oneOf(engine.Normalize, engine.Balanced, engine.Partial, engine.Maximal, engine.Penalized),
	reflect.TypeFor[engine.Side]():     oneOf(engine.Source, engine.Target),
	reflect.TypeFor[engine.Op]():       oneOf(engine.Move, engine.Insert, engine.Reweight, engine.Transfer, engine.Delete, engine.Upsert, engine.Adjust, engine.Configure, engine.Hold, engine.Release),
	reflect.TypeFor[wire.Role]():       oneOf(wire.RoleRead, wire.RoleWrite),
	reflect.TypeFor[time.Time]():       {Type: "string", Format: "date-time"},
	reflect.TypeFor[[]byte]():          {Type: "string", ContentEncoding: "base64"},
}

// settings are written as their value, which may be null.
var settings = []reflect.Type{reflect.TypeFor[engine.Setting[float64]](), reflect.TypeFor[engine.Setting[engine.Retain]]()}

func oneOf[T ~string](values ...T) *jsonschema.Schema {
	s := &jsonschema.Schema{Type: "string"}
	for _, v := range values {
		s.Enum = append(s.Enum, string(v))
	}
	return s
}

// Components collects a schema for each named struct.
type Components struct {
	Schemas map[string]*jsonschema.Schema
	// Err is the first type that JSON Schema could not describe.
	Err   error
	types map[string]reflect.Type
}

// NewComponents returns an empty collection.
func NewComponents() *Components {
	return &Components{Schemas: map[string]*jsonschema.Schema{}, types: map[string]reflect.Type{}}
}

// Schema describes the type of a value that is sent as a request, or else as an answer.
func (c *Components) Schema(value any, request bool) *jsonschema.Schema {
	t := reflect.TypeOf(value)
	s, err := jsonschema.ForType(t, &jsonschema.ForOptions{TypeSchemas: special})
	if err != nil {
		c.Err = cmp.Or(c.Err, err)
		return nil
	}
	return c.hoist(t, s, request)
}

// hoist replaces the named structs in s, the schema of t, with references.
func (c *Components) hoist(t reflect.Type, s *jsonschema.Schema, request bool) *jsonschema.Schema {
	switch kind := t.Kind(); {
	case slices.Contains(settings, t):
		value, _ := t.FieldByName("Value")
		return c.Schema(reflect.Zero(value.Type).Interface(), request)
	case kind == reflect.Pointer:
		return c.hoist(t.Elem(), s, request)
	case s.Items != nil:
		s.Items = c.hoist(t.Elem(), s.Items, request)
	case kind == reflect.Map && s.AdditionalProperties != nil:
		s.AdditionalProperties = c.hoist(t.Elem(), s.AdditionalProperties, request)
	case kind == reflect.Struct && s.Properties != nil:
		c.hoistFields(t, s, request)
		if t.Name() != "" {
			return c.refer(t, s, request)
		}
	}
	return s
}

func (c *Components) hoistFields(t reflect.Type, s *jsonschema.Schema, request bool) {
	// The server refuses a field that it does not know; a client must not.
	if !request {
		s.AdditionalProperties = nil
	}
	for _, field := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		name = cmp.Or(name, field.Name)
		property := s.Properties[name]
		if property == nil || field.Anonymous {
			continue
		}
		if !slices.Contains(s.Required, name) {
			dropNull(property)
		}
		s.Properties[name] = c.hoist(field.Type, property, request)
	}
}

// dropNull reports whether s allowed null.
func dropNull(s *jsonschema.Schema) bool {
	if len(s.Types) != 2 || s.Types[0] != "null" {
		return false
	}
	s.Type, s.Types = s.Types[1], nil
	return true
}

func (c *Components) refer(t reflect.Type, s *jsonschema.Schema, request bool) *jsonschema.Schema {
	name := Capitalized(t.Name())
	if other, taken := c.types[name]; taken && other != t {
		name = Capitalized(path.Base(t.PkgPath())) + name
	}
	nullable := dropNull(s)
	// A type that is both sent and answered takes the stricter form.
	if c.Schemas[name] == nil || request {
		c.Schemas[name], c.types[name] = s, t
	}
	ref := &jsonschema.Schema{Ref: "#/components/schemas/" + name}
	if nullable {
		return &jsonschema.Schema{AnyOf: []*jsonschema.Schema{{Type: "null"}, ref}}
	}
	return ref
}

// Capitalized returns an ASCII word with its first letter in upper case.
func Capitalized(word string) string { return strings.ToUpper(word[:1]) + word[1:] }
