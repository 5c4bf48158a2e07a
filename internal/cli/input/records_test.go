package input

import (
	"fmt"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/drift"
)

func TestRecordsAreReadAsTheyAre(t *testing.T) {
	t.Chdir(t.TempDir())
	type lists struct{ V []float64 }
	read := func(content string, f File, metric engine.Metric) (drift.Table, error) {
		f.Path = write(t, "f", content).Path
		tables, _, err := DriftTables([]File{f, f}, metric, Limits{}, drift.Sampling{})
		return tables[0], err
	}
	// In what is wanted, a column's name is followed by its use.
	for _, c := range []struct {
		content string
		file    File
		metric  engine.Metric
		want    string
	}{
		{content: "a,b,c\n1,x,True\nNA,,inf\n", want: `a0 b0 c0 [1,"x","True"] [null,null,null]`},
		{content: "a,b\nx,y\nz,x\n", want: `a0 b0 ["x","y"] ["z","x"]`},
		{content: "a,b\nx,\nz,1\n", want: `a0 b0 ["x",null] ["z",1]`},
		{content: "Na,K\n1,2\n", want: `Na0 K0 [1,2]`},
		{content: "land,1960,1970,1980\nPeru,5,4,6\n", want: `land0 19600 19700 19800 ["Peru",5,4,6]`},
		{content: "39,state,?\n50,self,3\n", want: `00 10 20 [39,"state","?"] [50,"self",3]`},
		{content: "Sales\n\na,b\nx,1\n", want: `a0 b0 ["x",1]`},
		{content: "n,v\n1,\"[1, 2]\"\n2,[3 4]\n3,[a]\n", want: `n0 v0 [1,[1,2]] [2,[3,4]] [3,"[a]"]`},
		{content: `{"v":[1,2],"t":["x"]}` + "\n" + `{"v":null}` + "\n" + `{"v":[1,2,3],"t":false}`, want: `v0 t0 [[1,2],"[\"x\"]"] [null,null] [[1,2,3],"false"]`},
		{content: parquetOf(lists{[]float64{1, 2}}, lists{[]float64{3}}, lists{[]float64{4, 5, 6}}), want: `V0 [[1,2]] [[3]] [[4,5,6]]`},
		{content: ",weight,x\n0,70,1\n", want: `x0 index2 weight3 [1,0,70]`},
		{content: "weight,x\n70,1\n", file: File{Weight: "weight"}, want: `x0 [1]`},
		{content: "a,b,c\n1,2,3\n", file: File{Coordinates: []string{"c", "a"}}, want: `c1 a1 [3,1]`},
		{content: "lon,kind,lat\n2,taxi,48\n", metric: engine.Haversine, want: `lat1 lon1 kind2 [48,2,"taxi"]`},
		{content: "size,n\naverage,1\nbig,2\naverage,3\n", want: `size0 n0 ["average",1] ["big",2] ["average",3]`},
	} {
		table, err := read(c.content, c.file, c.metric)
		got := ""
		for _, column := range table.Columns {
			got += fmt.Sprint(" ", column.Name, column.Use)
		}
		for _, row := range table.Rows {
			got += " " + asJSON(t, row.Cells)
		}
		if err != nil || got != " "+c.want {
			t.Errorf("%q gives%s (%v), want %s", c.content, got, err, c.want)
		}
	}
	_, err := read("a,b\n1.5,2\n\"1,234.5\",3\n", File{}, "")
	wantRefusal(t, err, engine.InvalidNumber, "f line 3", "--decimal")
	_, err = read("shop,n\na,1\nb,2\nTotal,3\n", File{}, "")
	wantRefusal(t, err, engine.InvalidRequest, "f line 4", "summary")
}

func TestAFeedsFirstRowMayLeaveOutFields(t *testing.T) {
	t.Chdir(t.TempDir())
	r, err := OpenRecords(write(t, "f", `{"a":1}`+"\n"+`{"tip":2,"a":3,"v":[4,5]}`+"\n"+`{"a":6}`), "", Limits{}, true)
	must(err)
	defer r.Close()
	var rows []any
	for range 3 {
		_, err := r.Next()
		must(err)
		row, err := r.Row()
		must(err)
		named, err := r.Named(row)
		must(err)
		rows = append(rows, named)
	}
	if got, want := asJSON(t, rows), `[{"a":1},{"a":3,"tip":2,"v":[4,5]},{"a":6,"tip":null,"v":null}]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
