package input

import (
	"archive/zip"
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/xuri/excelize/v2"

	"github.com/otnode/otnode/engine"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// zipped takes names and contents in turn.
func zipped(parts ...string) string {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for i := 0; i < len(parts); i += 2 {
		w, err := archive.Create(parts[i])
		must(err)
		fmt.Fprint(w, parts[i+1])
	}
	must(archive.Close())
	return out.String()
}

// workbook makes sheets called Sheet1, Sheet2 and so on, with numbers shown rounded.
func workbook(sheets ...[][]any) string {
	book := excelize.NewFile()
	rounded, err := book.NewStyle(&excelize.Style{NumFmt: 3})
	must(err)
	for i, rows := range sheets {
		name := fmt.Sprintf("Sheet%d", i+1)
		_, err := book.NewSheet(name)
		must(err)
		w, err := book.NewStreamWriter(name)
		must(err)
		for r, row := range rows {
			for c, cell := range row {
				if _, isFloat := cell.(float64); isFloat {
					row[c] = excelize.Cell{Value: cell, StyleID: rounded}
				}
			}
			must(w.SetRow(fmt.Sprintf("A%d", r+1), row))
		}
		must(w.Flush())
	}
	out, err := book.WriteToBuffer()
	must(err)
	return out.String()
}

func parquetOf[T any](rows ...T) string {
	var out bytes.Buffer
	must(parquet.Write(&out, rows, parquet.Compression(&parquet.Snappy)))
	return out.String()
}

func pngOf(picture image.Image) string {
	var out bytes.Buffer
	must(png.Encode(&out, picture))
	return out.String()
}

type (
	flatRow struct {
		ID     string  `parquet:"id"`
		Y      float64 `parquet:"y"`
		X      float32 `parquet:"x"`
		Weight float64 `parquet:"weight"`
	}
	embeddingRow struct {
		Index     int64     `parquet:"__index_level_0__"`
		Text      string    `parquet:"text"`
		Embedding []float32 `parquet:"embedding,list"`
	}
)

const features = `{"type":"Feature","id":"café","properties":{"weight":3,"tags":["a"]},"geometry":{"type":"Point","coordinates":[1,-2.5,80]}},
{"geometry":{"coordinates":[1200.5,4],"type":"Point"},"properties":{"note":"b","weight":"0.25"},"id":"007","type":"Feature"}`

// These join the forms that must give the same points as CSV, and seed the fuzzing.
func init() {
	sheet := func() [][]any {
		return [][]any{{"Riders, north"}, {}, {nil, "id", "x", "y", "weight"}, {nil, "café", 1, -2.5, 3}, {}, {nil, "007", 1200.5, 4, 0.25}}
	}
	array, lonLat := npy("2, 2", 1, -2.5, 1200.5, 4), File{Coordinates: []string{"lon", "lat"}}
	for name, f := range map[string]form{
		"Parquet":             {parquetOf(flatRow{"café", -2.5, 1, 3}, flatRow{"007", 4, 1200.5, 0.25}), File{}, cleanPoints, "Parquet"},
		"Parquet embeddings":  {gzipped(parquetOf(embeddingRow{0, "a", []float32{1, -2.5}}, embeddingRow{1, "b", []float32{1200.5, 4}})), File{}, indexPoints, `ignored: column "text"`},
		"xlsx":                {workbook(sheet(), nil), File{Decimal: ',', Separator: ';'}, cleanPoints, "sheet Sheet1; all above row 3 skipped"},
		"xlsx, a named sheet": {workbook([][]any{{"notes"}}, sheet()), File{Sheet: "Sheet2"}, cleanPoints, ""},
		"npz":                 {zipped("arr_0.npy", array), File{}, barePoints, "array arr_0"},
		"npz, a named array":  {zipped("a.npy", npy("1,", 1), "b.npy", array), File{Array: "b"}, barePoints, ""},
		"GeoJSON":             {`{"features":[` + features + `],"type":"FeatureCollection"}`, lonLat, cleanPoints, `ignored: column "altitude", column "note"`},
		"GeoJSON lines":       {strings.Replace(features, ",\n", "\n", 1), lonLat, cleanPoints, ""},
		"GeoJSON MultiPoint":  {`{"type":"MultiPoint","coordinates":[[1,-2.5],[1200.5,4]]}`, lonLat, barePoints, ""},
		"JSON, quoted":        {`[{"id":"café","x":"1","y":" -2.5","weight":"3"},{"id":"007","x":"1200.5","y":4,"weight":"0.25"}]`, File{}, cleanPoints, ""},
		"node2vec":            {"2 2\n0 1 -2.5 \n1 1200.5 4 \n", File{}, indexPoints, "word vectors"},
		"GloVe":               {"the 1.0 -2.5\n, 1200.5 4\n", File{}, `[{"id":"the","position":[1,-2.5]},{"id":",","position":[1200.5,4]}]`, ""},
		"incomplete rows":     {"x,y,note\n1,-2.5,\n,1,a\nNaN,1,b\n1200.5,4,c\n", File{SkipIncomplete: true, Ignore: []string{"note"}}, `[{"position":[1,-2.5]},{"id":"3","position":[1200.5,4]}]`, "incomplete rows left out: 2"},
		"incomplete JSON":     {`[[1,-2.5],[1200.5,4],[null,1]]`, File{SkipIncomplete: true}, barePoints, "left out: 1"},
		"named IDs, weights":  {with("id,", "Store ID,", "weight", "Demand (t)"), File{}, cleanPoints, `IDs: column "Store ID"; weights: column "Demand (t)"`},
	} {
		forms[name] = f
	}
}

func TestAnyCharactersAreAWord(t *testing.T) {
	words := []string{"</s>", `"`, `"a`, "#", "##s", ",", ";", "|", "[", "{", "id", "weight", "nan", "2010", "\u00a0", "\u0085", "sep=;", "total"}
	for _, countLine := range []string{"", fmt.Sprintf("%d 2\n", len(words))} {
		points, err := readAll(countLine+strings.Join(words, " 0.5 1\n")+" 0.5 1\n", File{}, "", false)
		if err != nil || len(points) != len(words) {
			t.Fatalf("got %d points, %v", len(points), err)
		}
		for i, p := range points {
			if p.ID != words[i] || asJSON(t, p.Position) != "[0.5,1]" {
				t.Errorf("%q was read as %+v", words[i], p)
			}
		}
	}
}

func TestFormatsRefuse(t *testing.T) {
	const request, number, limit = engine.InvalidRequest, engine.InvalidNumber, engine.LimitExceeded
	type event struct {
		X    float64   `parquet:"x"`
		Seen time.Time `parquet:"seen"`
	}
	day, book, zeros := time.Date(2026, 12, 20, 0, 0, 0, 0, time.UTC), workbook([][]any{{1}}), strings.Repeat("\x00", 2<<20)
	for _, c := range []struct {
		content string
		code    engine.Code
		detail  string
	}{
		{"ARROW1\x00\x00", request, "Arrow (Feather) file; convert it with"},
		{"NAME: a\nTYPE: TSP\nNODE_COORD_SECTION\n1 0 0\n", request, "TSPLIB"},
		{"%%MatrixMarket matrix array real general\n1 1\n1\n", request, "Matrix Market"},
		{"ply\nformat binary_little_endian 1.0\nend_header\n\x00", request, "PLY"},
		{"1 1:0.5 2:1 3:4\n", request, "LIBSVM"},
		{gzipped("X\n\x00\x00\x00\x03"), request, "R data"},
		{zipped("a.csv", "1"), request, "zip archive; unpack it"},
		{zipped("format.npy", "", "shape.npy", "", "data.npy", ""), request, "SciPy sparse"},
		{book[:len(book)-9], request, "damaged or cut short"},
		{parquetOf(flatRow{})[:99], request, "damaged or cut short"},
		{"3 2\na 1 2\nb 3 4\n", request, "counts 3 words and the file has 2"},
		{`{"type":"Polygon","coordinates":[]}`, request, "only points are read"},
		{`{"type":"FeatureCollection","features":[` + features, request, "cut short"},
		{workbook([][]any{{1}}, [][]any{{2}}), request, "the sheets are Sheet1, Sheet2; choose one, as in --sheet Sheet1"},
		{workbook([][]any{{"x", "y"}, {1}}), number, `f row 2, column "y": the cell is empty`},
		// Both formats store a time as a number.
		{workbook([][]any{{"x", "seen"}, {1, day}}), number, `"2026-12-20" is not a number`},
		{parquetOf(event{1, day}), number, `"2026-12-20T00:00:00Z" is not a number`},
		{parquetOf(embeddingRow{0, "a", []float32{1, 2}}, embeddingRow{1, "b", []float32{1}}), engine.DimensionMismatch, "f row 2"},

		// Each of these is small until it is unpacked.
		{zipped("xl/workbook.xml", zeros), limit, "--max-create-bytes"},
		{zipped("a.npy", npy("4000000000, 2")), limit, "--max-points"},
		{parquetOf(embeddingRow{Text: zeros}), limit, "--max-create-bytes"},
		{parquetOf(make([]flatRow, 101)...), limit, "101 points"},
		{parquetOf(embeddingRow{Embedding: make([]float32, 101)}), limit, "--max-dimensions"},
		{`{"type":"MultiPoint","coordinates":[` + strings.Repeat("[1,2],", 100) + "[1,2]]}", limit, "--max-points"},
	} {
		_, err := readAll(c.content, File{}, "", false)
		wantRefusal(t, err, c.code, c.detail)
	}
}

func TestImages(t *testing.T) {
	t.Chdir(t.TempDir())
	const want = `[{"id":"r0c0","position":[0,0],"weight":0},{"id":"r0c1","position":[0,1],"weight":1},{"id":"r1c0","position":[1,0],"weight":255},{"id":"r1c1","position":[1,1],"weight":0}]`
	square := image.Rect(0, 0, 2, 2)
	coloured := image.NewNRGBA(square)
	coloured.Set(1, 0, color.Gray{1})
	coloured.Set(0, 1, color.White)
	coloured.Set(1, 1, color.NRGBA{R: 255})
	for _, content := range []string{
		"0,1\n255,0\n", ",0,1\n0,0,1\n1,255,0\n", "[[0,1],[255,0]]", npy("2, 2", 0, 1, 255, 0), npy("2, 2, 1", 0, 1, 255, 0),
		pngOf(&image.Gray{Pix: []byte{0, 1, 255, 0}, Stride: 2, Rect: square}), pngOf(coloured),
		pngOf(&image.Gray16{Pix: []byte{0, 0, 0, 1, 0, 255, 0, 0}, Stride: 4, Rect: square}),
	} {
		if p, _, err := Images(write(t, "s", content), write(t, "t", "1\n"), "", Limits{}); err != nil || asJSON(t, p.Sources) != want {
			t.Errorf("%q: got %s, %v", content, asJSON(t, p.Sources), err)
		}
	}
	for content, detail := range map[string]string{
		"1,2\n,\n3,4\n": "line 2: the cells are empty", "1,-1\n": "negative", npy("1, 2, 2", 1, 2, 3, 4): "two axes", pngOf(coloured)[:50]: "damaged",
		pngOf(image.NewGray(image.Rect(0, 0, 11, 10)))[:40]: "110 points", strings.Repeat("1,1\n", 51): "102 points",
	} {
		if _, _, err := Images(write(t, "s", content), write(t, "t", "1\n"), "", fuzzLimits); err == nil || !strings.Contains(err.Error(), detail) {
			t.Errorf("%q: got %v, want %s", content, err, detail)
		}
	}
	for content, want := range map[string]string{"1,2,\n3,4,\n,,\n": "ends of rows", ",5,2\n,3,4\n": "starts of rows"} {
		p, notes, err := Images(write(t, "s", content), write(t, "t", "1\n"), "", Limits{})
		if err != nil || len(p.Sources) != 4 || !strings.Contains(notes[0], want) {
			t.Errorf("%q: got %q, %v", content, notes, err)
		}
	}
	for content, noted := range map[string]bool{"5,0,0\n0,0,0\n0,0,1\n": true, "5,0,0\n0,-1,0\n0,0,1\n": false, "5,0\n0,0\n0,1\n": false, "a,b\n5,0\n0,1\n": false} {
		_, notes, err := Points(write(t, "s", content), write(t, "t", content), "", Limits{})
		if err != nil || strings.Contains(notes[len(notes)-1], "--grid") != noted {
			t.Errorf("%q: got %q, %v", content, notes, err)
		}
	}
}

func TestPairs(t *testing.T) {
	t.Chdir(t.TempDir())
	const want = `{"metric":"matrix","sources":[{"id":"b"},{"id":"a"}],"targets":[{"id":"7"},{"id":"y"}],` +
		`"pairs":[{"source":"b","target":"7","cost":1.5},{"source":"b","target":"y","cost":-2},{"source":"a","target":"y","cost":4}]}`
	for _, content := range []string{
		"b,7,1.5\nb,y,-2\na,y,4\n", "driver rider eta\nb 7 1.5\nb y -2\na y 4\na 7 inf\n",
		",cost,note,to_id,from_id\n0,1.5,,7,b\n1,-2,,y,b\n2,4,,y,a\n",
		`[{"source":"b","target":7,"cost":1.5},{"source":"b","target":"y","cost":-2},{"source":"a","target":"y","cost":4}]`,
	} {
		if p, _, err := Pairs(write(t, "m", content), nil, Limits{}); err != nil || asJSON(t, p) != want {
			t.Errorf("%q: got %s, %v", content, asJSON(t, p), err)
		}
	}
	p, _, err := Pairs(write(t, "m", "u,1,5\n"), []File{write(t, "a", "id,weight\nv,1\nu,2\n"), write(t, "b", "3\n4\n")}, Limits{})
	if want := `{"metric":"matrix","sources":[{"id":"u","weight":2},{"id":"v","weight":1}],"targets":[{"id":"1","weight":4},{"id":"0","weight":3}],"pairs":[{"source":"u","target":"1","cost":5}]}`; err != nil || asJSON(t, p) != want {
		t.Errorf("got %s, %v", asJSON(t, p), err)
	}
	_, _, err = Pairs(write(t, "m", "u,p,5\n"), []File{write(t, "a", "1\n"), write(t, "b", "1\n")}, Limits{})
	wantRefusal(t, err, engine.UnknownID, `a has no weight for "u"`)
	_, _, err = Pairs(write(t, "m", "u,p,5\nu,p,6\n"), nil, Limits{})
	wantRefusal(t, err, engine.DuplicateID, "also on line 1")
	for _, content := range []string{"source,target,timestamp\nu,p,1700000025\n", "minutes,driver,rider\n5,1,2\n"} {
		_, _, err = Pairs(write(t, "m", content), nil, Limits{})
		wantRefusal(t, err, engine.InvalidRequest, "give --cost-column")
	}
	var diagonal strings.Builder
	for i := range 20 {
		fmt.Fprintf(&diagonal, "%d,%d,1\n", i, i)
	}
	_, _, err = Pairs(write(t, "m", diagonal.String()), nil, Limits{Limits: engine.Limits{Memory: 8 * 159}})
	wantRefusal(t, err, engine.LimitExceeded, "160 numbers")
	_, _, err = Pairs(write(t, "m", diagonal.String()), nil, Limits{Limits: engine.Limits{Points: 19}})
	wantRefusal(t, err, engine.LimitExceeded, "20 points")
}

// A file is refused as pairs and as an image, or gives a valid problem.
func FuzzPairsAndImages(f *testing.F) {
	for _, seed := range []string{"source,target,cost\na,x,1\n", "1 2 3\n4 5 6\n", npy("1, 3", 1, 2, 3), pngOf(image.NewGray(image.Rect(0, 0, 3, 2)))} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		if g, err := readGrid(inMemory(content, File{}), fuzzLimits, pairsUse); !refused(t, err) {
			if l, _, err := readPairs(g); !refused(t, err) {
				if p := l.problem(); p.Pairs == nil || len(p.Pairs) > len(p.Sources)*len(p.Targets) {
					t.Fatalf("got %+v", p)
				}
			}
		}
		if g, err := readGrid(inMemory(content, File{}), fuzzLimits, imageUse); !refused(t, err) {
			if points, _, err := readImage(g); !refused(t, err) {
				if err := (engine.Problem{Sources: points}).Validate(); err != nil || len(points) > fuzzLimits.Points {
					t.Fatal(len(points), err)
				}
			}
		}
	})
}

// FuzzSheet changes a sheet's XML, which a change to the packed bytes would not reach.
func FuzzSheet(f *testing.F) {
	const sheetPart = "xl/worksheets/sheet1.xml"
	book := workbook([][]any{{"id", "x"}, {"a", 1.5}})
	archive, err := zip.NewReader(strings.NewReader(book), int64(len(book)))
	must(err)
	var parts []string
	for _, part := range archive.File {
		r, err := part.Open()
		must(err)
		var content bytes.Buffer
		_, err = content.ReadFrom(r)
		if must(err); part.Name == sheetPart {
			f.Add(content.String())
		} else if strings.Contains(part.Name, "workbook") || strings.Contains(part.Name, "styles") {
			parts = append(parts, part.Name, content.String())
		}
	}
	f.Fuzz(func(t *testing.T, sheet string) {
		if points, err := readAll(zipped(append([]string{sheetPart, sheet}, parts...)...), File{}, "", false); !refused(t, err) && len(points) > fuzzLimits.Points {
			t.Fatal(len(points))
		}
	})
}
