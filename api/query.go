package api

import (
	"maps"
	"net/url"
	"slices"
	"strings"
)

// parseQuery refuses what the route does not take, so that a typo is never ignored.
func (x *exchange) parseQuery(known []string) (err error) {
	if x.query, err = url.ParseQuery(x.r.URL.RawQuery); err != nil {
		return invalid("the query is malformed: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(x.query)) {
		switch value := x.query.Get(name); {
		case len(known) == 0:
			return invalid("unknown query parameter %.40q; this route takes none", name)
		case !slices.Contains(known, name):
			return invalid("unknown query parameter %.40q; this route takes %s", name, strings.Join(known, ", "))
		case len(x.query[name]) > 1:
			return invalid("query parameter %q appears twice", name)
		case glossary[name].Type == "boolean" && value != "true" && value != "false":
			return invalid(`%s is %.40q; use "true" or "false"`, name, value)
		}
	}
	switch consistency := x.query.Get("consistency"); consistency {
	case "", "linearizable":
	case "stale":
		x.stale = true
	default:
		return invalid(`consistency is %.40q; use "linearizable" or "stale"`, consistency)
	}
	return nil
}

// flag reports whether a boolean parameter is given as true.
func (x *exchange) flag(name string) bool { return x.query.Get(name) == "true" }

// readNumber sets *into to a query parameter, if the request has it. Advice ends the refusal of one
// that cannot be parsed.
func readNumber[T any](x *exchange, name, advice string, parse func(string) (T, error), into *T) (err error) {
	if !x.query.Has(name) {
		return nil
	}
	if *into, err = parse(x.query.Get(name)); err != nil {
		return invalid("%s is %.40q; %s", name, x.query.Get(name), advice)
	}
	return nil
}
