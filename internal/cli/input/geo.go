package input

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// geoColumns is the position in a format for maps, whose other columns only
// describe the points.
type geoColumns struct {
	lon, lat int
	// crs is the coordinate reference system, or "" for longitude and latitude.
	crs string
	// stored names a column that holds the position in a form of its own.
	stored string
}

// The names of the haversine metric's coordinates, in its order.
var geographic = [2]vocabulary{{"lat", "latitude"}, {"lon", "lng", "long", "longitude"}}

func isGeographic(name string) bool {
	return geographic[0].has(columnName(name)) || geographic[1].has(columnName(name))
}

var epsgCode = regexp.MustCompile(`(?i)EPSG\b.*\D(\d+)$`)

// inDegrees are WGS 84 and the systems that are within a few metres of it.
var inDegrees = vocabulary{"EPSG:4326", "EPSG:4979", "EPSG:4258", "EPSG:4269", "EPSG:4283", "EPSG:4674", "EPSG:7844"}

// crsName gives one spelling to the names of a coordinate reference system.
func crsName(name string) string {
	if code := epsgCode.FindStringSubmatch(name); code != nil {
		name = "EPSG:" + code[1]
	}
	if inDegrees.has(name) || strings.Contains(strings.ToUpper(name), "CRS84") {
		return ""
	}
	return name
}

func (g *grid) crs() string {
	if g.geo == nil {
		return ""
	}
	return g.geo.crs
}

// checkCRS refuses positions whose numbers mean different things. A table that
// is matched with a map by the names lon and lat is in degrees.
func checkCRS(sources, targets *Table) error {
	a, b := sources.c.grid, targets.c.grid
	bothOnMaps := a.geo != nil && b.geo != nil
	matchedByName := sources.axes != nil && targets.axes != nil
	if a.crs() == b.crs() || !bothOnMaps && !matchedByName {
		return nil
	}
	const degrees = "longitude and latitude"
	return wire.Errorf(engine.InvalidRequest, "the crs of %s is %.60q and that of %s is %.60q; give both one, as with GeoPandas' to_crs or ogr2ogr -t_srs",
		a.name, cmp.Or(a.crs(), degrees), b.name, cmp.Or(b.crs(), degrees))
}

// takeGeoPosition narrows the coordinates to the position on the map.
func (t *Table) takeGeoPosition() {
	geo := t.c.geo
	t.takePlainWeights(true)
	t.coordinates = slices.DeleteFunc(t.coordinates, func(column int) bool {
		if t.keepsAll {
			return geo.stored != "" && strings.HasPrefix(t.c.header[column]+".", geo.stored+".")
		}
		return column != geo.lon && column != geo.lat
	})
	if geo.crs == "" {
		t.c.note("degrees taken as a plane (haversine gives kilometres)")
	}
}

// orderGeographic finds latitude and longitude by name, or else takes two columns
// that have no names, or that a flag gave, in that order.
func (t *Table) orderGeographic() error {
	c := t.c
	var found [2][]int
	for _, column := range t.coordinates {
		for axis, names := range geographic {
			if c.names != nil && names.has(c.names[column]) {
				found[axis] = append(found[axis], column)
			}
		}
	}
	if len(found[0]) == 1 && len(found[1]) == 1 {
		t.coordinates, t.axes = []int{found[0][0], found[1][0]}, []string{"lat", "lon"}
		return nil
	}
	if len(t.coordinates) == 2 {
		t.nameAxes()
		if t.axes == nil || counts(t.axes) || c.Coordinates != nil {
			t.axes = nil
			c.note("latitude first")
			return nil
		}
	}
	return c.refuse(engine.DimensionMismatch, "haversine takes two coordinates, named lat and lon, and this file has %s; choose latitude and then longitude with --coordinates LAT,LON", t.describeCoordinates())
}

func (t *Table) checkDegrees(latitude, longitude float64) error {
	c := t.c
	switch {
	case math.Abs(longitude) > 360:
		return c.refuseCell(t.coordinates[1], engine.InvalidNumber, "%v is not a longitude, which runs from -360 to 360; give degrees, or use --metric euclidean for projected coordinates", longitude)
	case math.Abs(latitude) <= 90:
		return nil
	case math.Abs(longitude) <= 90 && t.axes == nil:
		return c.refuseCell(t.coordinates[0], engine.InvalidNumber, "%v is not a latitude, which runs from -90 to 90; give --coordinates %s if longitude comes first", latitude, c.reference(t.coordinates[1], t.coordinates[0]))
	}
	return c.refuseCell(t.coordinates[0], engine.InvalidNumber, "%v is not a latitude, which runs from -90 to 90; give degrees, and check that latitude and longitude are not swapped", latitude)
}
