package input

import (
	"math"
	"os"
	"slices"
	"testing"

	"github.com/otnode/otnode/engine"
)

func readMatrix(t *testing.T, flags File, costs string, weights ...string) (engine.Problem, error) {
	t.Helper()
	var files []File
	for i, content := range weights {
		files = append(files, write(t, "ab"[i:i+1], content))
	}
	p, _, err := Matrix(flags.holding(t, "m", costs), files, Limits{Limits: engine.Limits{Points: 3}})
	return p, err
}

func TestMatrixReads(t *testing.T) {
	t.Chdir(t.TempDir())
	const (
		costs    = `,"costs":[[1,-2.5,null],[4,5,6]]}`
		bare     = `{"metric":"matrix","sources":[{},{}],"targets":[{},{},{}]` + costs
		weighed  = `{"metric":"matrix","sources":[{"weight":1},{"weight":2}],"targets":[{"weight":3},{"weight":4},{"weight":5}]` + costs
		labelled = `{"metric":"matrix","sources":[{"id":"a","weight":1},{"id":"b","weight":2}],"targets":[{"id":"X","weight":3},{"id":"y","weight":4},{"id":"z","weight":5}]` + costs
		plain    = "1,-2.5,inf\n4,5,6\n"
		named    = "X,y,z\na,1,-2.5,inf\nb,4,5,6\n"
	)
	for _, c := range []struct {
		costs   string
		weights []string
		want    string
	}{
		{plain, nil, bare},
		{"1;-2,5;Inf\r\n4;5;6\r\n", nil, bare},
		{"[[1,-2.5,null],[4,5,6]]", []string{"[1,2]", "3,4,5\n"}, weighed},
		{npy("2, 3", 1, -2.5, math.Inf(1), 4, 5, 6), []string{npy("2,", 1, 2), npy("3, 1", 3, 4, 5)}, weighed},
		{plain, []string{"supply\n1\n2\n", "city,weight\nu,3\nv,4\nw,5\n"}, weighed},
		{plain, []string{"id,weight\na,1\nb,2\n", "id,demand\nX,3\ny,4\nz,5\n"}, labelled},
		{"," + named, []string{"id,weight\nb,2\na,1\n", "id,weight\nz,5\nX,3\ny,4\n"}, labelled},
		{"from," + named, []string{"1\n2\n", ",0\n0,3\n1,4\n2,5\n"}, labelled},
		{",0,1,2\n0,1,-2.5,inf\n1,4,5,6\n", []string{"id,weight\na,1\nb,2\n", "id,weight\nX,3\ny,4\nz,5\n"}, labelled},
	} {
		if p, err := readMatrix(t, File{}, c.costs, c.weights...); err != nil || asJSON(t, p) != c.want {
			t.Errorf("%q, %q: got %s, %v", c.costs, c.weights, asJSON(t, p), err)
		}
	}
	if p, err := readMatrix(t, File{}, ",x\né,1\n", "id,weight\ne\u0301,2\n", "1\n"); err != nil || *p.Sources[0].Weight != 2 {
		t.Errorf("got %s, %v", asJSON(t, p), err)
	}
	p, err := readMatrix(t, File{Header: 1}, ",101,102\n7,1,2\n")
	if want := `{"metric":"matrix","sources":[{"id":"7"}],"targets":[{"id":"101"},{"id":"102"}],"costs":[[1,2]]}`; err != nil || asJSON(t, p) != want {
		t.Errorf("got %s, %v", asJSON(t, p), err)
	}
}

func TestMatrixRefuses(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct {
		costs   string
		weights []string
		code    engine.Code
		detail  string
	}{
		{"1,2\n3,\n", nil, engine.InvalidNumber, "m line 2, column 2: the cell is empty"},
		{"1,2\n3,nan\n", nil, engine.InvalidNumber, "forbid the pair with inf"},
		{"1,2\n3,-inf\n", nil, engine.InvalidNumber, "m line 2, column 2"},
		{",101,102\n7,1,2\n", nil, engine.InvalidNumber, "--header 1"},
		{"van,x,y\n1,5,5\n2,5,5\n3,5,5\n", nil, engine.InvalidRequest, "--id-column van"},
		{",x,x\na,1,2\n", nil, engine.DuplicateID, "columns 2 and 3"},
		{",x,Total\na,1,1\n", nil, engine.InvalidRequest, "summary"},
		{"1,2,3,4\n", nil, engine.LimitExceeded, "--max-points"},
		{npy("2, 900000"), nil, engine.LimitExceeded, "--max-points"},
		{"1,2\n", []string{"1\n2\n", "1\n"}, engine.DimensionMismatch, "a has 2 weights and m has 1 rows"},
		{"1,2\n", []string{"1\n", "1\n-2\n"}, engine.NegativeWeight, "b line 2, column 1"},
		{"1,2\n", []string{"1\n", "1,2\n3,4\n"}, engine.InvalidRequest, "--weight-column"},
		{"1,2\n", []string{"u,v\n1,2\n", "1\n2\n"}, engine.InvalidRequest, "--weight-column"},
		{",x\na,1\n", []string{"id,weight\nb,1\n", "1\n"}, engine.UnknownID, `a has no weight for "a"`},
	} {
		_, err := readMatrix(t, File{}, c.costs, c.weights...)
		wantRefusal(t, err, c.code, c.detail)
	}
}

func TestALargeArrayIsReadLikeASmallOneAndLeftUnchanged(t *testing.T) {
	t.Chdir(t.TempDir())
	const side = 400
	values := make([]float64, side*side)
	for i := range values {
		values[i] = float64(i) / 7
	}
	values[5], values[len(values)-1] = math.MaxFloat64, math.NaN()
	content := npy("400, 400", values...)
	values[5], values[len(values)-1] = math.Inf(1), math.Inf(1)
	for _, stored := range []string{content, gzipped(content)} {
		f := File{SkipIncomplete: true}.holding(t, "m", stored)
		p, _, err := Matrix(f, nil, Limits{})
		if err != nil || !slices.EqualFunc(slices.Concat(p.Costs...), values, func(c engine.Cost, x float64) bool { return float64(c) == x }) {
			t.Errorf("the costs differ: %v", err)
		}
		if after, err := os.ReadFile(f.Path); err != nil || string(after) != stored {
			t.Errorf("the file has changed: %v", err)
		}
	}
	_, _, err := Matrix(write(t, "m", content), nil, Limits{})
	wantRefusal(t, err, engine.InvalidNumber, "m row 400, column 400")
	_, _, err = Matrix(write(t, "m", content[:len(content)-8]), nil, Limits{})
	wantRefusal(t, err, engine.InvalidRequest, "cut short")
}
