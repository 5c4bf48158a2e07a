package input

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/parquet-go/parquet-go"

	"github.com/otnode/otnode/engine"
)

func geoParquet[T any](crs string, rows ...T) string {
	var out bytes.Buffer
	must(parquet.Write(&out, rows, parquet.KeyValueMetadata("geo", `{"primary_column":"geometry","columns":{"geometry":{"crs":`+crs+`}}}`)))
	return out.String()
}

type wkbRow struct {
	Geometry []byte  `parquet:"geometry"`
	Depth    float64 `parquet:"depth"`
}

func wkb(kind uint32, coordinates ...float64) wkbRow {
	data, err := binary.Append(binary.BigEndian.AppendUint32([]byte{0}, kind), binary.BigEndian, coordinates)
	must(err)
	return wkbRow{Geometry: data, Depth: 9}
}

func TestGeoParquet(t *testing.T) {
	type point struct {
		X float64 `parquet:"x"`
		Y float64 `parquet:"y"`
	}
	type nativeRow struct {
		Geometry point `parquet:"geometry"`
	}
	const pointWithHeight, line = 1001, 2
	for _, content := range []string{geoParquet("null", wkb(pointWithHeight, 13, 52, 80)), geoParquet("null", nativeRow{point{13, 52}})} {
		if points, err := readAll(content, File{}, engine.Haversine, false); err != nil || asJSON(t, points) != `[{"position":[52,13]}]` {
			t.Errorf("got %s, %v", asJSON(t, points), err)
		}
	}
	shapes := geoParquet("null", wkb(line, 0, 0, 1, 1))
	_, err := readAll(shapes, File{}, "", false)
	wantRefusal(t, err, engine.InvalidRequest, "f row 1", "only points are read")
	if points, err := readAll(shapes, File{Ignore: []string{"geometry"}}, "", false); err != nil || asJSON(t, points) != `[{"position":[9]}]` {
		t.Errorf("got %s, %v", asJSON(t, points), err)
	}
}

func TestMapsMustShareTheirCRS(t *testing.T) {
	t.Chdir(t.TempDir())
	geoJSON := func(crs string) string {
		return fmt.Sprintf(`{"type":"Point","coordinates":[1,2],"crs":{"type":"name","properties":{"name":%q}}}`, crs)
	}
	groups := [][]string{
		{"lat,lon\n2,1\n", `{"type":"Point","coordinates":[1,2]}`, geoJSON("urn:ogc:def:crs:OGC:1.3:CRS84"), geoJSON("EPSG:4326")},
		{geoJSON("urn:ogc:def:crs:EPSG::3857"), geoParquet(`{"id":{"authority":"EPSG","code":3857}}`, wkb(1, 1, 2))},
		{geoJSON("urn:ogc:def:crs:EPSG:6.6:27700")},
	}
	for i, group := range groups {
		for j, other := range groups {
			for _, content := range other {
				_, _, err := Points(write(t, "a", group[0]), write(t, "b", content), "", Limits{})
				if i != j {
					wantRefusal(t, err, engine.InvalidRequest, "the crs of a")
				} else if err != nil {
					t.Error(err)
				}
			}
		}
	}
}
