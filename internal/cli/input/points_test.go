package input

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/otnode/otnode/engine"
)

const (
	clean       = "id,x,y,weight\ncafé,1,-2.5,3\n007,1200.5,4,0.25\n"
	cleanPoints = `[{"id":"café","position":[1,-2.5],"weight":3},{"id":"007","position":[1200.5,4],"weight":0.25}]`
	barePoints  = `[{"position":[1,-2.5]},{"position":[1200.5,4]}]`
	indexPoints = `[{"id":"0","position":[1,-2.5]},{"id":"1","position":[1200.5,4]}]`
)

func with(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }

type form struct {
	content string
	flags   File
	want    string
	note    string
}

var forms = map[string]form{
	"clean":                {clean, File{}, cleanPoints, `t: targets: 2; coordinates: x, y; IDs: column "id"; weights: column "weight"`},
	"BOM":                  {"\ufeff" + clean, File{}, cleanPoints, ""},
	"BOM then a quote":     {"\ufeff" + with("id", `"id"`), File{}, cleanPoints, ""},
	"UTF-16 with tabs":     {utf16(unicode.LittleEndian, unicode.UseBOM, with(",", "\t", "\n", "\r\n")), File{}, cleanPoints, "UTF-16; separated by tabs"},
	"UTF-16, big-endian":   {utf16(unicode.BigEndian, unicode.UseBOM, clean), File{}, cleanPoints, ""},
	"UTF-16 with no mark":  {utf16(unicode.LittleEndian, unicode.IgnoreBOM, clean), File{Encoding: "utf-16le"}, cleanPoints, ""},
	"Windows-1252":         {with("é", "\xe9"), File{}, cleanPoints, "Windows-1252"},
	"a named encoding":     {with("é", "\x8e"), File{Encoding: "macintosh"}, cleanPoints, "macintosh"},
	"CRLF":                 {with("\n", "\r\n"), File{}, cleanPoints, ""},
	"CR":                   {with("\n", "\r"), File{}, cleanPoints, ""},
	"no last line end":     {strings.TrimSpace(clean), File{}, cleanPoints, ""},
	"gzip":                 {gzipped("\ufeff" + clean), File{}, cleanPoints, "gzip"},
	"semicolons":           {with(",", ";"), File{}, cleanPoints, "semicolons"},
	"decimal commas":       {with(",", ";", ".", ","), File{}, cleanPoints, "semicolons; decimal commas"},
	"quoted commas":        {with("-2.5", `"-2,5"`, "1200.5", `"1200,5"`, "0.25", `"0,25"`), File{}, cleanPoints, "decimal commas"},
	"grouped by points":    {with("1200.5", "1.200,5", ",", ";", ".", ","), File{Decimal: ','}, cleanPoints, ""},
	"grouped by spaces":    {with("1200.5", "1\u00a0200,5", ",", ";", ".", ","), File{Decimal: ','}, cleanPoints, ""},
	"grouped by commas":    {with("1200.5", `"1,200.5"`), File{Decimal: '.'}, cleanPoints, ""},
	"bars":                 {with(",", " | "), File{}, cleanPoints, ""},
	"aligned by spaces":    {with(",", "   ", "\n", " \n  "), File{}, cleanPoints, "spaces"},
	"Excel's sep line":     {"sep=;\n" + with(",", ";"), File{}, cleanPoints, ""},
	"case and spaces":      {with("id,x,y,weight", " ID , X,y ,Weight ", "café,", ` "café" , `), File{}, cleanPoints, ""},
	"other spellings":      {with("1,-2.5,3", "+1,−25e-1,3."), File{}, cleanPoints, ""},
	"another order":        {"weight,y,id,x\n3,-2.5,café,1\n0.25,4,007,1200.5\n", File{}, cleanPoints, ""},
	"empty rows":           {"\n,,,\n" + with("\n", "\n\n,,,\n  \n"), File{}, cleanPoints, ""},
	"margins":              {"," + with("\n", ",,\n,"), File{}, cleanPoints, ""},
	"a title":              {"Riders of 2026\n" + clean, File{}, cleanPoints, "all above line 2 skipped"},
	"a title in cells":     {"Riders,,,\n,,,\nYear,2026,,\n" + clean, File{}, cleanPoints, "all above line 4 skipped"},
	"a title with a comma": {"Riders, north\n\nx,y\n1,-2.5\n1200.5,4\n", File{}, barePoints, ""},
	"a row of groups":      {"Who,Where,Where,Load\n" + clean, File{}, cleanPoints, ""},
	"comments":             {"# Exported 2026\n# by \"us\n" + with("007", "# 1,2\n007"), File{}, cleanPoints, "comment lines skipped: 1"},
	"a header's line":      {"1,2,3,4\n" + clean, File{Header: 2}, cleanPoints, ""},
	"savetxt":              {"1.0e+00 -2.5e+00\n1.2005e+03 4.0e+00\n", File{}, barePoints, "no header"},
	"savetxt's header":     {"# y x\n-2.5 1\n4 1200.5\n# end\n", File{}, barePoints, "coordinates: x, y"},
	"savetxt's comment":    {"# made on day 3\n1 -2.5\n1200.5 4\n", File{}, barePoints, "no header"},
	"no header":            {"1,-2.5,\n1200.5,4,\n", File{}, barePoints, "no header; targets: 2; coordinates: 2 unnamed; no IDs, so rows are numbered; weights are 1"},
	"a title alone":        {"Riders\n1,-2.5\n1200.5,4\n", File{Header: NoHeader}, barePoints, ""},
	"a title set apart":    {"Riders,\n,\n1,-2.5\n1200.5,4\n", File{}, barePoints, "no header; all above line 3 skipped"},
	"0,1 as a point":       {"0,1\n2,3\n", File{Header: NoHeader}, `[{"position":[0,1]},{"position":[2,3]}]`, ""},
	"0,1 as a header":      {"0,1\n1,-2.5\n1200.5,4\n", File{Header: 1, SharedHeader: true}, barePoints, ""},
	"pandas' index":        {",x,y\n0,1,-2.5\n1,1200.5,4\n", File{}, indexPoints, "IDs: column 1"},
	"pandas' bare frame":   {",0,1\n0,1,-2.5\n1,1200.5,4\n", File{}, indexPoints, ""},
	"pandas with spaces":   {" x y\n0 1 -2.5\n1 1200.5 4\n", File{}, indexPoints, ""},
	"R's write.table":      {"\"x\" \"y\"\n\"1\" 1 -2.5\n", File{}, `[{"id":"1","position":[1,-2.5]}]`, ""},
	"pandas, read back":    {"Unnamed: 0,x,y\n0,1,-2.5\n1,1200.5,4\n", File{}, indexPoints, ""},
	"an index beside IDs":  {with("id,", ",id,", "café", "0,café", "007", "1,007"), File{}, cleanPoints, "ignored: column 1"},
	"columns by name":      {"name,note,n,e,load\ncafé,a b,-2.5,1,3\n007,,4,1200.5,0.25\n", File{ID: "Name", Weight: "load", Coordinates: []string{"e", "n"}}, cleanPoints, `ignored: column "note"`},
	"columns by number":    {"café,3,1,-2.5\n007,0.25,1200.5,4\n", File{ID: "1", Weight: "2", Coordinates: []string{"3:4"}}, cleanPoints, ""},
	"no IDs or weights":    {clean, File{ID: None, Weight: None}, barePoints, `ignored: column "id", column "weight"`},
	"IDs with marks":       {"id,x,y\n\"a,\"\"b\"\"\r\nc\",1,2\nRoute 66; 7,3,4\n#9,5,6\n", File{}, `[{"id":"a,\"b\"\nc","position":[1,2]},{"id":"Route 66; 7","position":[3,4]},{"id":"#9","position":[5,6]}]`, ""},
	"no points":            {"x,y\n", File{}, `[]`, ""},
	"JSON lists":           {" [[1, -2.5],\n [1200.5, 4]]", File{}, barePoints, "JSON"},
	"JSON points":          {cleanPoints, File{}, cleanPoints, ""},
	"JSON points, sparse":  {`[{"position":[1,2]},{"weight":2,"id":7,"position":[3,4]}]`, File{}, `[{"position":[1,2],"weight":1},{"id":"7","position":[3,4],"weight":2}]`, ""},
	"JSON records":         {`[{"Y":-2.5,"x":1,"id":"caf\u00e9","weight":3},{"id":"007","x":1200.5,"Y":4,"weight":0.25}]`, File{}, cleanPoints, ""},
	"JSON, empty":          {"[]", File{}, `[]`, ""},
	"JSON Lines of lists":  {"[1,-2.5]\r\n\r\n[1200.5,4]", File{}, barePoints, ""},
	"JSON Lines":           {"\ufeff" + strings.Replace(strings.Trim(cleanPoints, "[]"), "},", "}\n", 1), File{}, cleanPoints, ""},
	"npy":                  {npy("2, 2", 1, -2.5, 1200.5, 4), File{}, barePoints, "NumPy array of float64, shape [2 2]"},
	"npy with IDs":         {gzipped(npy("2, 3", 0, 1, -2.5, 1, 1200.5, 4)), File{ID: "1"}, indexPoints, ""},
	"IDX images":           {"\x00\x00\x08\x03\x00\x00\x00\x02\x00\x00\x00\x01\x00\x00\x00\x02\x01\xff\x03\x04", File{}, `[{"position":[1,255]},{"position":[3,4]}]`, "IDX array of uint8"},
}

func TestEveryFormGivesTheSamePoints(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, f := range forms {
		t.Run(name, func(t *testing.T) {
			p, notes, err := Points(write(t, "s", clean), f.flags.holding(t, "t", f.content), "", Limits{})
			if err != nil {
				t.Fatal(err)
			}
			if got := asJSON(t, p.Targets); got != f.want || !strings.Contains(notes[1], f.note) {
				t.Errorf("got %s\n%s\nwant %s\n%s", got, notes[1], f.want, f.note)
			}
		})
	}
}

func TestOneColumnAndGeography(t *testing.T) {
	t.Chdir(t.TempDir())
	const line, sydney = `[{"position":[0]},{"position":[0.5]}]`, `[{"position":[-34,151]}]`
	for _, c := range []struct {
		sources, targets string
		flags            File
		metric           engine.Metric
		want             string
	}{
		{"1\n", "0.0\n0.5\n", File{}, "", line},
		{"1\n", "0\n0.5\n", File{}, "", line},
		{"1\n", "0\n0.5\n", File{Header: NoHeader}, "", line},
		{"1\n", "0\n0\n0.5\n", File{Header: 1}, "", line},
		{"1\n", "wait in days\n0\n0.5\n", File{}, "", line},
		{"1\n", "x\n0\n0,5\n", File{Decimal: ','}, "", line},
		{"1\n", "[0, 0.5]", File{}, "", line},
		{"1\n", npy("2,", 0, 0.5), File{}, "", line},
		{"id,0,1\na,0,0\n", "id,1,0\nb,1,2\n", File{}, "", `[{"id":"b","position":[2,1]}]`},
		{"lon,lat\n0,0\n", "Longitude,Latitude\n151,-34\n", File{}, engine.Haversine, sydney},
		{"lng,lat\n0,0\n", "city,lat,lon\nSydney,-34,151\n", File{}, engine.Haversine, sydney},
		{"lat,lon\n0,0\n", "lat;lon\n-34.000;151.000\n", File{}, engine.Haversine, sydney},
		{"lat,lon\n0,0\n", "-34,151\n", File{}, engine.Haversine, sydney},
		{"lon,lat\n0,0\n", "151,-34\n", File{Coordinates: []string{"2", "1"}}, engine.Haversine, sydney},
		{"lat,lon\n0,0\n", "e,n\n151,-34\n", File{Coordinates: []string{"n", "e"}}, engine.Haversine, sydney},
	} {
		p, _, err := Points(write(t, "s", c.sources), c.flags.holding(t, "t", c.targets), c.metric, Limits{})
		if got := asJSON(t, p.Targets); err != nil || got != c.want {
			t.Errorf("%q: got %s, %v", c.targets, got, err)
		}
	}
}

func TestPointsRefuses(t *testing.T) {
	t.Chdir(t.TempDir())
	const request, number, size, limit = engine.InvalidRequest, engine.InvalidNumber, engine.DimensionMismatch, engine.LimitExceeded
	limits := Limits{Limits: engine.Limits{Points: 3, Dimensions: 4, IDBytes: 5, Memory: 80}, FileBytes: 200, LineBytes: 60}
	whole := gzipped("x,y\n1,2\n3,4\n")
	for _, c := range []struct {
		sources    string
		code       engine.Code
		place, fix string
	}{
		{"", request, "s: the file is empty", ""},
		{"x,y\n1,2\n\n3,n/a\n", number, `s line 4, column "y": "n/a" is not a number`, ""},
		{"x,y\r\n1,2\r\n3,\r\n", number, `s line 3, column "y": the cell is empty`, ""},
		{"1,\n3,4\n", number, "s line 1, column 2: the cell is empty", ""},
		{",2\n3,4\n", number, "s line 1, column 1: the cell is empty", "--header 1"},
		{"NaN,NaN\n1,2\n", number, `line 1, column 1: "NaN" is not a finite number`, ""},
		{"#N/A,#N/A\n1,2\n", number, `line 1, column 1: "#N/A"`, ""},
		{"x,y\n-Inf,2\n", number, `"-Inf" is not a finite number`, ""},
		{"x,y\n1_0,2\n", number, `"1_0" is not a number`, ""},
		{"x,y\n0x1p2,2\n", number, `"0x1p2" is not a number`, ""},
		{"x,y\n1e999,2\n", number, "too large", ""},
		{"x,y\n\"1,500\",2\n", number, `line 2, column "x": "1,500" could have decimals or thousands`, "--decimal"},
		{"x;y\n1;2\n1.500;2\n", number, `line 3, column "x": "1.500" could have`, "--decimal"},
		{"x;y\n1,5;1.000\n", number, `line 2, column "y": "1.000" has another mark`, "--decimal"},
		{"x;y\n1.200,5;1\n", number, "seems to group", "--decimal"},
		{"x\n1,5\n2,25\n", request, "s line 1", "--separator ';'"},
		{"a,1,2\n", number, `line 1, column 1: "a"`, "--id-column 1"},
		{"name,x,y\nAda,1,2\n", number, `line 2, column "name"`, "--id-column name"},
		{"0,1\n0.5,2.0\n", request, "s line 1, column 1", "--header 1"},
		{"0,1\n5,6\n", request, "s line 1, column 1", "--header none"},
		{"x,y\n1m,2m\n3m,4m\n", number, `s line 2, column "x": "1m" is not a number`, ""},
		{"x,y\nm,km\n1,2\n", request, "s line 2", "--header 2"},
		{"(1.5),(2)\n1,2\n", number, "s line 1, column 1", "--header 1"},
		{"Our riders\n1 2 3\n4 5 6\n", request, "s line 1", "--header none"},
		{"Riders\n1,2\n", request, "s line 1", "--header none"},
		{"id,x,y\n# a,1,2\n", request, "line 2, column \"id\"", "quotes"},
		{"x,y,weight\n1,2,-1\n", engine.NegativeWeight, `line 2, column "weight"`, ""},
		{"id,x,y\na,1,2\na,3,4\n", engine.DuplicateID, `line 3, column "id": "a" is also on line 2`, "--id-column none"},
		{"id,x,y\n,1,2\n", request, "the ID is empty", ""},
		{"x,y\n1,2\n1,2,3\n", size, "line 3: this line has 3 columns", ""},
		{"id,x,y\na,1,2\nTotal,1,2\n", request, `line 3, column "id": "Total" looks like a summary`, ""},
		{"x,X\n1,2\n", request, "columns 1 and 2 have the same name", "--ignore-columns 2"},
		{"x,,y\n1,2,3\n", request, "line 1, column 2: the column has no name", "--ignore-columns 2"},
		{"index,x,y\n0,1,2\n", request, `line 1, column "index"`, "--id-column index"},
		{"a,b,weights\n0,1,2\n", request, `column "weights"`, "--weight-column weights"},
		{"id,weight\na,1\n", request, "no coordinates", "--costs"},
		{"id,x,y\né,1,2\n\xe8,1,2\n", request, "line 3, byte 1", "--encoding"},
		{"id,x,y\n\xe8,1,2\né,1,2\n", request, "line 3, byte 1", "--encoding"},
		{"id,x,y\n\xcb\xe8\xe1\xe8,1,2\n", request, "line 2, byte 1", "--encoding windows-1251"},
		{"x\x00,\x00y\x00", request, "line 1, byte 2", "--encoding utf-16le"},
		{"x,y\n\"1,2\n3,4\n", request, `s line 2, column "x": a quote is never closed`, ""},
		{"PK\x03\x04", request, "workbook", ""},
		{"\x1f\x8b\x08\x00", request, "gzip data is damaged", ""},
		{whole[:len(whole)-8], request, "gzip data is damaged", ""},
		{"x,z\n1,2\n", size, `s has the column "z" and t`, "--coordinates"},
		{"x\n1\n", size, `t has the column "y" and s`, ""},
		{"1,2,3\n", size, "s has 3 coordinates and t has 2", "--id-column"},
		{"[[1,2],\n[3]]", size, "s line 2: row 2 has 1 values", ""},
		{"[[1,2],\n[3,null]]", number, `s line 2, column 2: "null"`, ""},
		{"[[1,2],\n[3,\n\"4,5\"]]", number, "s line 2, column 2", "like -1234.5"},
		{"[[1,2],\n[3,\nNaN]]", number, `s line 2, column 2: "NaN" is not a finite number`, ""},
		{"[[1,2],\n[3,4]", request, "cut short", ""},
		{"[[1,2]]\n[[3,4]]", request, "more follows", ""},
		{`{"x":1,"y":2} {"x":1}`, size, `column "y": row 2 lacks`, ""},
		{`{"x":1,"y":2} {"x":1,"y":2,"x":3}`, request, "twice", ""},
		{`{"x":[1,2],"y":[3,4]}`, request, `"x" holds several values`, `orient="records"`},
		{`{"position":[1,2],"wieght":2}`, request, `column "wieght"`, "--coordinates position"},
		{`{"id":null,"x":1,"y":2}`, request, "the ID is empty", ""},
		{`{"sources":[]}`, request, "whole problem", "--problem"},
		{npy("1, 2", 1, 2) + "x", request, "more data follows", ""},
		{npy("2, 2", 1, 2), request, "cut short", ""},
		{"1,2\n1,2\n1,2\n1,2\n", limit, "line 4", "--max-points"},
		{"1,2,3,4,5\n", limit, "line 1", "--max-dimensions"},
		{strings.Repeat("1,2,3,4\n", 3), limit, "line 3", "--max-memory"},
		{"id,x,y\nabcdef,1,2\n", limit, "line 2", "--max-id-bytes"},
		{strings.Repeat("\n", 201), limit, "s:", "--max-create-bytes"},
		{gzipped(strings.Repeat("\n", 201)), limit, "s", "--max-create-bytes"},
		{strings.Repeat("1", 61), limit, "line 1", "--max-body-bytes"},
		// These hold no data, so only their headers can have been refused.
		{npy("4000000000, 2"), limit, "4000000000 points", "--max-points"},
		{npy("1, 70000, 70000"), limit, "4900000000 coordinates", "--max-dimensions"},
		{gzipped(npy("3, 4")), limit, "12 numbers", "--max-memory"},
		{"\x00\x00\x08\x01\xff\xff\xff\xff", limit, "4294967295 points", "--max-points"},
	} {
		t.Run(c.place, func(t *testing.T) {
			_, _, err := Points(write(t, "s", c.sources), write(t, "t", "x,y\n0,0\n"), "", limits)
			wantRefusal(t, err, c.code, c.place, c.fix)
		})
	}
}

func TestFlagsAndGeographyRefuse(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct {
		sources string
		flags   File
		metric  engine.Metric
		code    engine.Code
		detail  string
	}{
		{"x,y\n1,2\n", File{}, engine.Haversine, engine.DimensionMismatch, "--coordinates LAT,LON"},
		{"lat,lon\n151,-34\n", File{}, engine.Haversine, engine.InvalidNumber, `line 2, column "lat": 151 is not a latitude`},
		{"lat,lon\n1,-360.5\n", File{}, engine.Haversine, engine.InvalidNumber, `line 2, column "lon": -360.5 is not a longitude`},
		{"lon,lat\n1,2\n", File{}, engine.Haversine, engine.InvalidRequest, "its order is unknown"},
		{"city,lat,lon\na,1,2\nTotal,1,2\n", File{}, engine.Haversine, engine.InvalidRequest, "summary"},
		{"x,y\n0,0\n", File{}, engine.Cosine, engine.InvalidNumber, "s line 2"},
		{"x,y\n1,2\n", File{ID: "name"}, "", engine.InvalidRequest, `--id-column "name" is not a column; give one of x, y`},
		{"1,2\n", File{Weight: "3"}, "", engine.InvalidRequest, "from 1 to 2"},
		{"1,2\n", File{ID: "1", Weight: "1"}, "", engine.InvalidRequest, "both"},
		{"1,2\n", File{Coordinates: []string{"1:2", "2"}}, "", engine.InvalidRequest, "twice"},
		{"1,2\n", File{Coordinates: []string{"2:1"}}, "", engine.InvalidRequest, "backwards"},
		{"1,2\n3,4\n", File{Header: 1, SharedHeader: true}, "", engine.InvalidRequest, "s line 1: the flag for the header does not seem to be meant"},
		{"y,x\n3,4\n", File{Header: NoHeader, SharedHeader: true}, "", engine.InvalidRequest, "repeat the flag for each file"},
		{strings.Repeat(",", maxColumns+9), File{Separator: ','}, "", engine.LimitExceeded, "over a million columns"},
		{"[" + strings.Repeat("1,", maxColumns+9) + "1]", File{}, "", engine.LimitExceeded, "over a million columns"},
		{"1,2\n", File{Header: 2}, "", engine.InvalidRequest, "--header"},
		{"1,2\n", File{Encoding: "klingon"}, "", engine.InvalidRequest, "--encoding"},
		{"x;y\n1.5;2\n", File{Decimal: ','}, "", engine.InvalidNumber, "--decimal"},
	} {
		_, _, err := Points(c.flags.holding(t, "s", c.sources), write(t, "t", "1,1\n"), c.metric, Limits{})
		wantRefusal(t, err, c.code, c.detail)
	}
}

func TestALiveTableWaitsOnlyForItsRow(t *testing.T) {
	for _, c := range [][2]string{{"x,y\n1,2\n", "3,4\n"}, {",0,1\n0,1,2\n", "1,3,4\n"}, {"1 2\r", "\n3 4\r"}, {"[1,2]\n", "[3,4]\n"}} {
		r, w, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		// A read that waits for more fails, and does not hang.
		if err := r.SetDeadline(time.Now().Add(time.Minute)); err != nil {
			t.Fatal(err)
		}
		fmt.Fprint(w, c[0])
		g, err := readGrid(&stream{name: "pipe", stored: r}, Limits{}, use{live: true})
		if err != nil {
			t.Fatal(err)
		}
		table, err := newTable(g, "")
		if err != nil {
			t.Fatal(err)
		}
		for _, want := range []string{"[1,2]", "[3,4]"} {
			if rows, err := table.Read(1); err != nil || asJSON(t, rows[0].Position) != want {
				t.Fatalf("%q: got %v, %v", c, rows, err)
			}
			fmt.Fprint(w, c[1])
		}
		w.Close()
		table.Close()
	}
}
