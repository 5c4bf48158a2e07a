package input

import (
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
)

func TestCoordinatesAllDropsNoColumnOfNumbers(t *testing.T) {
	all := []string{All}
	for _, c := range []struct {
		content string
		flags   File
		want    string
	}{
		{"length,weight\n1,2\n", File{Weight: None, Coordinates: all}, `[{"position":[1,2]}]`},
		{"length,weight,n\n1,2,3\n", File{Weight: "n", Coordinates: all}, `[{"position":[1,2],"weight":3}]`},
		{"id,length\n1,2\n", File{ID: None, Coordinates: all}, `[{"position":[1,2]}]`},
		{"id,store_id,length\na,1,2\n", File{Coordinates: all}, `[{"id":"a","position":[1,2]}]`},
		{",length,weight\n0,1,2\n", File{ID: None, Weight: None, Coordinates: all}, `[{"position":[1,2]}]`},
		{`[{"position":[1,2]}]`, File{ID: None, Weight: None, Coordinates: all}, `[{"position":[1,2]}]`},
		{`{"type":"Feature","properties":{"depth":3},"geometry":{"type":"Point","coordinates":[1,2]}}`, File{Coordinates: all}, `[{"position":[1,2,3]}]`},
		// Without the flag, none only says that the weights are 1.
		{"length,weight\n1,2\n", File{Weight: None}, `[{"position":[1]}]`},
	} {
		if points, err := readAll(c.content, c.flags, "", false); err != nil || asJSON(t, points) != c.want {
			t.Errorf("%q: got %s, %v", c.content, asJSON(t, points), err)
		}
	}
}

func TestFieldsOfJSON(t *testing.T) {
	const want = `[{"position":[1,2]},{"position":[3,4]}]`
	for content, flags := range map[string]File{
		`{"text":"a, \"b\": [","v":[1,2]}` + "\n" + `{"v":[3,4],"text":"NaN"}`:     {},
		`[{"v":[1,2],"tags":["a"],"meta":{"k":[1]}},{"v":[3,4],"tags":[]}]`:        {},
		`[{"x":1,"y":2,"seen":[7]},{"x":3,"y":4,"seen":[7,8],"late":{"a":1}}]`:     {Ignore: []string{"seen", "late"}},
		`[{"v":[1,2]},{"v":[3,4]},{"v":null},{"v":[]},{"v":NaN},{"v":[5,NaN]},{}]`: {SkipIncomplete: true},
	} {
		if points, err := readAll(content, flags, "", false); err != nil || asJSON(t, points) != want {
			t.Errorf("%s: got %s, %v", content, asJSON(t, points), err)
		}
	}
	_, err := readAll(`[{"v":[1,2]},{"v":[3]}]`, File{}, "", false)
	wantRefusal(t, err, engine.DimensionMismatch, `"v" has 1 value and the first has 2`)
	_, err = readAll(`[{"x":1},{"x":-Infinity}]`, File{}, "", false)
	wantRefusal(t, err, engine.InvalidNumber, `"-Infinity" is not a finite number`)
	// A table by columns must not pass for one point.
	_, err = readAll(`{"x":[1,2,3]}`, File{}, "", false)
	wantRefusal(t, err, engine.InvalidRequest, `orient="records"`)
}

func TestColumnsOfPairs(t *testing.T) {
	t.Chdir(t.TempDir())
	const want = `[{"source":"1","target":"7","cost":5}]`
	for content, flags := range map[string]File{
		"id,neighbor,distance\n1,7,5\n":    {},
		"from,id,time\n1,7,5\n":            {},
		"id,driver,rider,eta\n9,1,7,5\n":   {},
		"from,to,distance,time\n1,7,9,5\n": {Cost: "time"},
		"from,to,cost,distance\n1,7,5,9\n": {Cost: "cost"},
		"to,from,cost\n1,7,5\n":            {Source: "to", Target: "from"},
		"5,9,7,1\n":                        {Source: "4", Target: "3", Cost: "1"},
		"1.000000000000000000e+00 7.000000000000000000e+00 5.000000000000000000e+00": {},
	} {
		if p, _, err := Pairs(flags.holding(t, "p", content), nil, Limits{}); err != nil || asJSON(t, p.Pairs) != want {
			t.Errorf("%q: got %s, %v", content, asJSON(t, p.Pairs), err)
		}
	}
	for content, detail := range map[string]string{
		"id,from,to\n9,1,7\n":              "give --cost-column id if it is the cost",
		"from,to,cost,distance\n1,7,5,9\n": "give --cost-column cost or --cost-column distance",
	} {
		_, _, err := Pairs(write(t, "p", content), nil, Limits{})
		wantRefusal(t, err, engine.InvalidRequest, detail)
	}
	_, _, err := Pairs(write(t, "p", ",from,to\n0,1,7\n"), nil, Limits{})
	wantRefusal(t, err, engine.DimensionMismatch, "this has 2 columns")

	weights := []File{write(t, "a", "4\n3\n"), write(t, "b", "id,weight\n7,2\n")}
	p, _, err := Pairs(write(t, "p", "from,to,cost\n1.0,7.0,5\n"), weights, Limits{})
	if err != nil || *p.Sources[0].Weight != 3 || len(p.Targets) != 1 {
		t.Errorf("got %s, %v", asJSON(t, p), err)
	}
}

func TestIDsOfPairsThatLookAlike(t *testing.T) {
	t.Chdir(t.TempDir())
	p, notes, err := Pairs(write(t, "p", "from,to,cost\nZo\u00eb,x,1\nZoe\u0308,y,2\nann,x,3\nAnn,y,4\n"), nil, Limits{})
	if err != nil || len(p.Sources) != 3 || !strings.Contains(notes[0], `"ann" and "Ann" are taken for two points`) {
		t.Errorf("got %s, %q, %v", asJSON(t, p), notes, err)
	}
	_, _, err = Pairs(File{SkipIncomplete: true}.holding(t, "p", "from,to,cost\na,x,1\nTotal,,1\n"), nil, Limits{})
	wantRefusal(t, err, engine.InvalidRequest, "summary")
}
