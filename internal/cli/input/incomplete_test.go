package input

import (
	"math"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
)

func TestSkipIncompleteKeepsEveryPointOfAMatrix(t *testing.T) {
	t.Chdir(t.TempDir())
	const want = `[[4,null,null],[null,null,null],[6,8,null]]`
	nan := math.NaN()
	for _, content := range []string{
		"driver,r1,r2,r3\nann,4,,\nbob,,,\ncy,6,8,NA\n", "r1,r2,r3\n4,,\n,,\n6,8,\n", "4,NA,\n,,\n6,8,\n",
		"[[4,NaN,Infinity],[null,NaN,NaN],[6,8,NaN]]", npy("3, 3", 4, nan, math.Inf(1), nan, nan, nan, 6, 8, nan),
		workbook([][]any{{"driver", "r1", "r2", "r3"}, {"ann", 4}, {"bob"}, {"cy", 6, 8}}),
	} {
		p, err := readMatrix(t, File{SkipIncomplete: true}, content, "1\n2\n3\n", "3\n2\n1\n")
		if err != nil || asJSON(t, p.Costs) != want || *p.Sources[2].Weight != 3 {
			t.Errorf("%.60q: got %s, %v", content, asJSON(t, p), err)
		}
	}
	_, err := readMatrix(t, File{SkipIncomplete: true}, "driver,r1,Supply\nann,4,1\nbob,5,\n")
	wantRefusal(t, err, engine.InvalidNumber, `line 3, column "Supply"`)
}

func TestSkipIncompleteKeepsEveryPointOfAListOfPairs(t *testing.T) {
	t.Chdir(t.TempDir())
	skip := File{SkipIncomplete: true}
	p, notes, err := Pairs(skip.holding(t, "p", "from,to,cost\na,x,5\nb,y,\nc,,\n,z,1\n"), nil, Limits{})
	const want = `{"metric":"matrix","sources":[{"id":"a"},{"id":"b"},{"id":"c"}],"targets":[{"id":"x"},{"id":"y"},{"id":"z"}],"pairs":[{"source":"a","target":"x","cost":5}]}`
	if err != nil || asJSON(t, p) != want || !strings.Contains(notes[0], "pairs forbidden for having no cost: 2") {
		t.Errorf("got %s, %q, %v", asJSON(t, p), notes, err)
	}
	weights := []File{skip.holding(t, "a", "id,weight\na,1\nb,\n"), write(t, "b", "id,weight\nx,1\n")}
	_, _, err = Pairs(skip.holding(t, "p", "a,x,5\n"), weights, Limits{})
	wantRefusal(t, err, engine.InvalidNumber, "a line 3")
}
