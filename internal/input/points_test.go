package input

import (
	"encoding/json"
	"math"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/wire"
)

// write makes a file in the working directory, which the test has changed to a
// temporary one so that messages have short names.
func write(t *testing.T, name, content string) string {
	t.Helper()
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func asJSON(t *testing.T, v any) string {
	t.Helper()
	data, err := json.Marshal(v)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func utf16(t *testing.T, s string) string {
	t.Helper()
	encoded, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func wantRefusal(t *testing.T, err error, code engine.Code, detail string) {
	t.Helper()
	if wire.CodeOf(err) != code || !strings.Contains(err.Error(), detail) {
		t.Errorf("got %s: %v\nwant %s: %s", wire.CodeOf(err), err, code, detail)
	}
}

func TestPointsReads(t *testing.T) {
	t.Chdir(t.TempDir())
	const (
		clean = "id,x,y,weight\n007,1,-2.5,3\n"
		point = `[{"id":"007","position":[1,-2.5],"weight":3}]`
	)
	for name, c := range map[string]struct {
		sources, targets string
		metric           engine.Metric
		want             string // the targets
	}{
		"clean":            {clean, clean, "", point},
		"BOM and CRLF":     {clean, "\ufeffid,x,y,weight\r\n007,1,-2.5,3\r\n", "", point},
		"BOM then a quote": {clean, "\ufeff\"id\",x,y,weight\n\"007\",\"1\",-2.5,3", "", point},
		"UTF-16":           {clean, utf16(t, clean), "", point},
		"case and spaces":  {clean, " ID , X,y ,Weight\n007 , +1, -25e-1 ,3.\n", "", point},
		"another order":    {clean, "weight,y,id,x\n3,-2.5,007,1\n", "", point},
		"empty rows":       {clean, "\n,,,\nid,x,y,weight\n\n007,1,-2.5,3\n,,,\n  \n", "", point},
		"savetxt header":   {clean, "# " + clean, "", point},
		"numbered columns": {"id,0,1\na,0,0\n", "id,1,0,weight\n007,-2.5,1,3\n", "", point},
		"no header":        {"0,0\n", "0,1\n2,3\n", "", `[{"position":[0,1]},{"position":[2,3]}]`},
		"one header":       {clean, "4,5\n", "", `[{"position":[4,5]}]`},
		"one column":       {"x\n1\n", "0\n0.5\n", "", `[{"position":[0]},{"position":[0.5]}]`},
		"no points":        {clean, "x,y\n", "", `[]`},
		"longitude first":  {"lon,lat\n0,0\n", "Longitude,Latitude\n151,-34\n", engine.Haversine, `[{"position":[-34,151]}]`},
		"latitude first":   {"lng,lat\n0,0\n", "lat,lon\n-34,151\n", engine.Haversine, `[{"position":[-34,151]}]`},
	} {
		t.Run(name, func(t *testing.T) {
			p, _, err := Points(write(t, "s.csv", c.sources), write(t, "t.csv", c.targets), c.metric, Limits{})
			if err != nil {
				t.Fatal(err)
			}
			if got := asJSON(t, p.Targets); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
		})
	}
}

func TestPointsRefuses(t *testing.T) {
	t.Chdir(t.TempDir())
	limits := Limits{Limits: engine.Limits{Points: 3, Dimensions: 4, IDBytes: 5}, FileBytes: 100}
	for _, c := range []struct {
		sources string
		metric  engine.Metric
		code    engine.Code
		detail  string
	}{
		{"", "", engine.InvalidRequest, "s.csv is empty"},
		{"x,y\n1,2\n\n3,n/a\n", "", engine.InvalidNumber, `s.csv line 4, column "y": "n/a" is not a number`},
		{"1,2\n3,\n", "", engine.InvalidNumber, "s.csv line 2, column 2: the cell is empty"},
		{"NaN,NaN\n1,2\n", "", engine.InvalidNumber, `line 1, column 1: "NaN" is not a number`},
		{"x,y\n-Inf,2\n", "", engine.InvalidNumber, `"-Inf" is not a number`},
		{"x,y\n1_0,2\n", "", engine.InvalidNumber, `"1_0" is not a number`},
		{"x,y\n0x1p2,2\n", "", engine.InvalidNumber, `"0x1p2" is not a number`},
		{"x,y\n\"1,5\",2\n", "", engine.InvalidNumber, `"1,5" is not a number`},
		{"x,y\n1e999,2\n", "", engine.InvalidNumber, "too large"},
		{"a,1,2\n", "", engine.InvalidNumber, "neither a header nor a point"},
		{"name,x,y\nAda,1,2\n", "", engine.InvalidNumber, "every column but id and weight is a coordinate"},
		{"x,y,weight\n1,2,-1\n", "", engine.NegativeWeight, `line 2, column "weight"`},
		{"id,x,y\na,1,2\na,3,4\n", "", engine.DuplicateID, `line 3, column "id": "a" is also on line 2`},
		{"id,x,y\n,1,2\n", "", engine.InvalidRequest, "the ID is empty"},
		{"x,y\n1,2,3\n", "", engine.DimensionMismatch, "line 2: this line has 3 columns"},
		{"id,x,y\na,1,2\nTotal,1,2\n", "", engine.InvalidRequest, `line 3, column "id": "Total" looks like a summary`},
		{"Riders,\nx,y\n1,2\n", "", engine.InvalidRequest, "remove any title"},
		{"# today\n# riders\nx,y\n", "", engine.InvalidNumber, "remove any comments"},
		{"x,X\n1,2\n", "", engine.InvalidRequest, "also the name of column 1"},
		{",x,y\n0,1,2\n", "", engine.InvalidRequest, "column 1: the column has no name"},
		{"Unnamed: 0,x,y\n0,1,2\n", "", engine.InvalidRequest, "would be read as a coordinate"},
		{"x,y,weights\n0,1,2\n", "", engine.InvalidRequest, "name it weight"},
		{"id,weight\na,1\n", "", engine.InvalidRequest, "no coordinates"},
		{"0,1\n0.5,2.0\n", "", engine.InvalidRequest, "line 1 could be a point or the column numbers"},
		{"0,1,2\n5,6,7\n", "", engine.InvalidRequest, "line 1 could be a point or the column numbers"},
		{"x;y\n1,5;2\n", "", engine.InvalidRequest, "a separator other than a comma"},
		{"x,y\r1,2\r", "", engine.InvalidRequest, "bare carriage return"},
		{"id,x,y\ncaf\xe9,1,2\n", "", engine.InvalidRequest, `line 2, column "id": "caf\xe9" is not UTF-8`},
		{"x,y\n\"1,2\n", "", engine.InvalidRequest, "s.csv line 2"},
		{"\x1f\x8b\x08\x00", "", engine.InvalidRequest, "gzip"},
		{"x,z\n1,2\n", "", engine.DimensionMismatch, `s.csv has the column "z" and t.csv`},
		{"x\n1\n", "", engine.DimensionMismatch, `t.csv has the column "y" and s.csv`},
		{"1,2,3\n", "", engine.DimensionMismatch, "s.csv has 3 coordinates and t.csv has 2"},
		{"x,y\n1,2\n", engine.Haversine, engine.DimensionMismatch, "named lat and lon"},
		{"lat,lon\n151,-34\n", engine.Haversine, engine.InvalidNumber, `column "lat": 151 is not a latitude`},
		{"lon,lat\n1,2\n", engine.Haversine, engine.InvalidRequest, "its order is unknown"},
		{"1,2\n1,2\n1,2\n1,2\n", "", engine.LimitExceeded, "line 4"},
		{"1,2,3,4,5\n", "", engine.LimitExceeded, "--max-dimensions"},
		{"id,x,y\nabcdef,1,2\n", "", engine.LimitExceeded, "--max-id-bytes"},
		{strings.Repeat("\n", 101), "", engine.LimitExceeded, "--max-create-bytes"},
	} {
		targets := "x,y\n0,0\n"
		if c.metric == engine.Haversine {
			targets = "0,0\n"
		}
		_, _, err := Points(write(t, "s.csv", c.sources), write(t, "t.csv", targets), c.metric, limits)
		wantRefusal(t, err, c.code, c.detail)
	}
}

// A table is refused with a code and its name, or else holds finite points of
// one dimension.
func FuzzTable(f *testing.F) {
	f.Add("id,lon,lat,weight\na,1,2,3\n", true)
	f.Add("0,1\n\"2\",3e1\n", false)
	f.Fuzz(func(t *testing.T, content string, haversine bool) {
		metric := engine.SqEuclidean
		if haversine {
			metric = engine.Haversine
		}
		table, err := parseTable(strings.NewReader(content), "f.csv", metric, Limits{})
		if err != nil {
			if wire.CodeOf(err) == wire.Internal || !strings.HasPrefix(err.Error(), "f.csv") {
				t.Fatal(err)
			}
			return
		}
		for _, p := range table.points {
			if len(p.Position) == 0 || len(p.Position) != len(table.coordinates) {
				t.Fatalf("position %v", p.Position)
			}
			for _, x := range p.Position {
				if math.IsNaN(x) || math.IsInf(x, 0) {
					t.Fatalf("position %v", p.Position)
				}
			}
		}
	})
}
