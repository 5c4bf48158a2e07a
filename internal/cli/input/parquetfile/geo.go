package parquetfile

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"strings"

	"github.com/parquet-go/parquet-go"
)

// Geometry is the main column of geometries in a GeoParquet file.
type Geometry struct {
	Column string
	// CRS names the coordinate reference system, such as EPSG:3857. It is empty
	// if the file names none.
	CRS string
}

// Geometry reports whether the file is GeoParquet, and what that says.
func (t *Table) Geometry() (Geometry, bool) {
	var geo struct {
		Primary string `json:"primary_column"`
		Columns map[string]struct {
			// CRS is in PROJJSON.
			CRS struct {
				Name string
				ID   struct {
					Authority string
					Code      json.RawMessage
				}
			}
		}
	}
	metadata, _ := t.file.Lookup("geo")
	if json.Unmarshal([]byte(metadata), &geo) != nil || t.file.Root().Column(geo.Primary) == nil {
		return Geometry{}, false
	}
	crs := geo.Columns[geo.Primary].CRS
	if crs.ID.Authority != "" {
		crs.Name = crs.ID.Authority + ":" + strings.Trim(string(crs.ID.Code), `"`)
	}
	return Geometry{Column: geo.Primary, CRS: crs.Name}, true
}

// AddPosition adds two cells, lon and lat, for the points in a column of
// geometries. It must come before Next.
func (t *Table) AddPosition(geometry Geometry) (err error) {
	defer asDamage(&err)
	field := t.file.Root().Column(geometry.Column)
	for axis, name := range []string{"lon", "lat"} {
		// A point is stored as a struct of x and y, or in well-known binary.
		leaf := cmp.Or(field.Column([]string{"x", "y"}[axis]), field)
		if !leaf.Leaf() || leaf.MaxRepetitionLevel() > 0 {
			return fmt.Errorf("the GeoParquet column %.40q holds shapes, and %s", geometry.Column, onlyPoints)
		}
		c := &column{values: newCursor(t.file, leaf), converter: converterFor(t.file, leaf)}
		if leaf == field {
			c.converter = wellKnownPoints(axis)
		}
		t.columns = append(t.columns, c)
		t.Names = append(t.Names, name)
		t.cells = append(t.cells, cell{c, 0})
	}
	return nil
}

const onlyPoints = "only points are read; put a point in the place of each shape, as GeoPandas' centroid does"

// wellKnownPoints gives one coordinate of points in well-known binary: a byte for
// the byte order, four for the type, and then the coordinates.
func wellKnownPoints(axis int) converter {
	const pointType, headerBytes = 1, 5
	order := func(wkb []byte) binary.ByteOrder {
		if wkb[0] == 0 {
			return binary.BigEndian
		}
		return binary.LittleEndian
	}
	c := floats(func(v parquet.Value) float64 {
		wkb := v.ByteArray()
		return math.Float64frombits(order(wkb).Uint64(wkb[headerBytes+8*axis:]))
	})
	c.check = func(v parquet.Value) error {
		// Thousands in the type stand for further coordinates, such as a height.
		if wkb := v.ByteArray(); v.Kind() != parquet.ByteArray || len(wkb) < headerBytes+16 || order(wkb).Uint32(wkb[1:])%1000 != pointType {
			return fmt.Errorf("this GeoParquet geometry is no point, and %s", onlyPoints)
		}
		return nil
	}
	return c
}
