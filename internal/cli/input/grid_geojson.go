package input

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/otnode/otnode/engine"
)

// geoRows are the points of GeoJSON (RFC 7946): a collection of features, or one
// feature or geometry on each line. Features may differ in their properties, so
// all are read before the columns are known.
type geoRows struct {
	*jsonRows
	points  []geoPoint
	current geoPoint
	// known numbers the columns. Longitude and latitude are the first two.
	known map[string]int
}

// geoPoint holds cells as JSON text, by column.
type geoPoint struct {
	line  int
	cells map[int]string
}

// geoObject is a feature or a geometry.
type geoObject struct {
	Type        string
	ID          json.RawMessage
	Properties  map[string]json.RawMessage
	Geometry    *geoObject
	Coordinates json.RawMessage
}

var (
	geoType    = regexp.MustCompile(`"type"\s*:\s*"(?:Feature|FeatureCollection|GeometryCollection|(?:Multi)?(?:Point|LineString|Polygon))"`)
	geoContent = regexp.MustCompile(`"(?:coordinates|features|geometry)"\s*:\s*[\[{n]`)
)

func (g *grid) isGeoJSON() bool {
	if first, _ := g.nextMark(0); first != '{' {
		return false
	}
	if !g.use.live {
		_, _ = g.Peek(g.Size())
	}
	start, _ := g.Peek(g.Buffered())
	return g.ending() == ".geojson" || geoType.Match(start) && geoContent.Match(start)
}

func (g *grid) startGeoJSON() error {
	r := &geoRows{jsonRows: g.newJSONRows(), known: map[string]int{}}
	if g.use.kind != ofPoints {
		return g.refuse(engine.InvalidRequest, "GeoJSON holds points; give two such files as SOURCES and TARGETS, with no file of costs")
	}
	g.geo = &geoColumns{lon: r.column("lon"), lat: r.column("lat")}
	for {
		if _, err := r.decoder.Token(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return r.refuseSyntax(err)
		}
		if err := r.readTopObject(); err != nil {
			return err
		}
	}
	g.rows = r
	g.width = len(g.header)
	g.at = 0
	g.note("GeoJSON")
	return nil
}

// readTopObject reads the members of an object whose brace has been read. It
// takes a collection's features one at a time, so that the limits can stop it.
func (r *geoRows) readTopObject() error {
	line, members, isCollection := r.source.lineAt(r.decoder.InputOffset()), map[string]json.RawMessage{}, false
	for r.decoder.More() {
		token, err := r.decoder.Token()
		if err != nil {
			return r.refuseSyntax(err)
		}
		if name, _ := token.(string); name == "features" {
			isCollection, err = true, r.readFeatures()
		} else {
			var member jsonValue
			member, err = r.readMember()
			members[name] = member.raw
		}
		if err != nil {
			return err
		}
	}
	if _, err := r.decoder.Token(); err != nil {
		return r.refuseSyntax(err)
	}
	// RFC 7946 has only longitude and latitude. The format of 2008, which GDAL
	// still writes, may name another system.
	var crs struct{ Properties struct{ Name string } }
	if json.Unmarshal(members["crs"], &crs) == nil {
		r.g.geo.crs = crsName(crs.Properties.Name)
	}
	if isCollection {
		return nil
	}
	whole, _ := json.Marshal(members) // The syntax has been checked.
	return r.add(jsonValue{line, whole})
}

func (r *geoRows) readMember() (jsonValue, error) {
	value, err := r.read()
	if errors.Is(err, io.EOF) {
		err = r.refuseSyntax(err)
	}
	return value, err
}

func (r *geoRows) readFeatures() error {
	if token, err := r.decoder.Token(); err != nil {
		return r.refuseSyntax(err)
	} else if token != json.Delim('[') {
		return r.g.refuse(engine.InvalidRequest, `"features" is not a list; save the GeoJSON again`)
	}
	for r.decoder.More() {
		feature, err := r.readMember()
		if err == nil {
			err = r.add(feature)
		}
		if err != nil {
			return err
		}
	}
	if _, err := r.decoder.Token(); err != nil {
		return r.refuseSyntax(err)
	}
	return nil
}

func (r *geoRows) column(name string) int {
	if _, known := r.known[name]; !known {
		r.known[name], r.g.header = len(r.known), append(r.g.header, name)
	}
	return r.known[name]
}

// add makes a row of a feature's point, or of each of a MultiPoint's.
func (r *geoRows) add(value jsonValue) error {
	g := r.g
	g.at = value.line
	var feature geoObject
	if err := json.Unmarshal(value.raw, &feature); err != nil {
		return g.refuse(engine.InvalidRequest, "this is not a GeoJSON feature: %v", err)
	}
	geometry := &feature
	if feature.Type == "Feature" || feature.Geometry != nil {
		geometry = feature.Geometry
	}
	var positions [][]json.RawMessage
	var err error
	switch {
	case geometry == nil:
		positions = make([][]json.RawMessage, 1) // a row whose position is missing
	case geometry.Type == "Point":
		positions = make([][]json.RawMessage, 1)
		err = json.Unmarshal(geometry.Coordinates, &positions[0])
	case geometry.Type == "MultiPoint":
		err = json.Unmarshal(geometry.Coordinates, &positions)
	default:
		return g.refuse(engine.InvalidRequest, "the geometry is %.40q, and only points are read; put a point in its place, as GeoPandas' centroid does", geometry.Type)
	}
	if err != nil {
		return g.refuse(engine.InvalidRequest, "the coordinates are not a position; write [longitude, latitude]")
	}
	shared := r.cellsOf(feature)
	if len(positions) > 1 && slices.ContainsFunc(slices.Collect(maps.Keys(feature.Properties)), r.mayWeigh) {
		return g.refuse(engine.InvalidRequest, "one weight is given for the %d points of a MultiPoint; write a feature for each point", len(positions))
	}
	for _, position := range positions {
		// A cell in a map takes about as much memory as eight numbers.
		if err := cmp.Or(g.checkPoints(len(r.points)+1), g.keep(8*(2+len(shared)))); err != nil {
			return err
		}
		cells := maps.Clone(shared)
		for axis, name := range []string{"lon", "lat", "altitude"}[:min(len(position), 3)] {
			cells[r.column(name)] = string(position[axis])
		}
		r.points = append(r.points, geoPoint{value.line, cells})
	}
	if len(r.known) > maxColumns {
		return g.refuse(engine.LimitExceeded, "%v", errTooWide)
	}
	return nil
}

func (r *geoRows) mayWeigh(property string) bool {
	return r.g.Weight == "" && titleOf(property).is(weightNames) || columnName(property) == columnName(r.g.Weight)
}

// cellsOf returns a feature's ID, and the properties that are single values.
func (r *geoRows) cellsOf(feature geoObject) map[int]string {
	cells := map[int]string{}
	if feature.ID != nil {
		cells[r.column(idColumn)] = string(feature.ID)
	}
	for _, name := range slices.Sorted(maps.Keys(feature.Properties)) {
		value, plain := feature.Properties[name], columnName(name)
		if plain == idColumn && feature.ID != nil || plain == "altitude" || isGeographic(name) {
			name = "properties." + name
		}
		if !strings.ContainsRune("[{", rune(value[0])) {
			cells[r.column(name)] = string(value)
		}
	}
	return cells
}

func (r *geoRows) advance() error {
	if len(r.points) == 0 {
		return io.EOF
	}
	r.current, r.points = r.points[0], r.points[1:]
	r.g.at = r.current.line
	r.count++
	return nil
}

func (r *geoRows) text(column int) string { return jsonText(r.current.cells[column]) }

func (r *geoRows) number(column int) (float64, error) {
	return r.parse(column, r.current.cells[column])
}
