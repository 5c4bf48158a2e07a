package main

import (
	"archive/zip"
	"bytes"
	"cmp"
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"image"
	"image/png"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
)

// advice is a refusal, and what a user does about it.
type advice struct {
	// a, b and m are files. b is the point (3, 4) unless it is given.
	a, b, m string
	// line is the arguments, "a b" unless it is given.
	line string
	// fix is flags that the refusal spells out. After "like " the refusal names the
	// flags, and the user chooses the values. After "run " it is a new command line.
	fix  string
	cost float64
}

const (
	bare34   = "3,4\n"
	margins  = ",p,q,Supply\nu,1,5,2\nv,5,1,1\nDemand,2,1,3\n"
	vectors  = "red 0.0 0.0\nred 0.0 0.0\n"
	costs    = "--costs m"
	weighted = "a b --costs m"
	sphere   = "a b --metric haversine"
)

func refusalsWithAdvice(t *testing.T) []advice {
	var pixel, embedding, arrays bytes.Buffer
	white := image.NewGray(image.Rect(0, 0, 1, 1))
	white.Pix[0] = 255
	type row struct {
		Score int       `parquet:"score"`
		V     []float64 `parquet:"v,list"`
	}
	archive := zip.NewWriter(&arrays)
	const zeros = "\x93NUMPY\x01\x00\x34\x00{'descr':'|u1','fortran_order':False,'shape':(1,2)}\n\x00\x00"
	for _, name := range []string{"u.npy", "v.npy"} {
		orPanic(orPanic(archive.Create(name)).Write([]byte(zeros)))
	}
	if err := cmp.Or(png.Encode(&pixel, white), parquet.Write(&embedding, []row{{7, []float64{0, 0}}}), archive.Close()); err != nil {
		t.Fatal(err)
	}
	return []advice{
		// What a column means.
		{a: "x,y,year\n0,0,2020\n", b: "year,y,x\n2021,4,3\n", fix: "--ignore-columns year", cost: 25},
		{a: "x,y,year\n0,0,2020\n", b: "year,y,x\n2021,4,3\n", fix: "--coordinates all", cost: 26},
		{a: "x,y,Head count\n0,0,3\n3,4,1\n", fix: "--weight-column 'Head count' --weight-column auto", cost: 18.75},
		{a: "x,y\n0,0\n", b: "store,x,y\n7,3,4\n9,3,4\n", fix: "--id-column auto --id-column store", cost: 25},
		{a: "x,y,year,t\n0,0,1,1\n", line: "a b --ignore-columns year --ignore-columns auto", fix: "--ignore-columns year,t --ignore-columns auto", cost: 25},
		{a: "source,target,cost\nu,p,2\n", fix: "run --pairs a", cost: 2},
		{a: embedding.String(), fix: "--coordinates v --coordinates auto", cost: 25},
		{a: "x,y,name,kind\n0,0,u,big\n", fix: "--id-column name --id-column auto --ignore-columns kind --ignore-columns auto", cost: 25},
		{a: "id,x,y,kind\nu,0,0,big\n", fix: "--ignore-columns kind --ignore-columns auto", cost: 25},
		{a: "x,y,z\n0,0,1\n0,0,high\n", fix: "--ignore-columns z --ignore-columns auto", cost: 25},
		{a: "x,y,X\n0,0,1\n", fix: "--ignore-columns 3 --ignore-columns auto", cost: 25},
		{a: "x,,y\n0,9,0\n", fix: "--ignore-columns 2 --ignore-columns auto", cost: 25},
		{a: "x,y,z\n0,0,9\n", fix: "--ignore-columns z --ignore-columns auto", cost: 25},
		{a: "u,v\n0,0\n", fix: "--coordinates u,v --coordinates x,y", cost: 25},
		{a: "u,v,s\n0,0,9\n", fix: "like --coordinates 1,2", cost: 25},
		{a: "0,0,9\n", fix: "--ignore-columns 3 --ignore-columns auto", cost: 25},
		{a: "id,weight\nu,1\n", b: "1\n", m: "2\n", fix: "run a b --costs m", cost: 2},
		{a: `[{"position":[0,0],"note":"u"}]`, fix: "--coordinates position --coordinates auto", cost: 25},

		// IDs. The first three once sent the user to each other.
		{a: vectors, b: "pink 3.0 4.0\n", line: "a b --id-column 1", fix: "--id-column none --id-column 1", cost: 25},
		{a: "u,0,0\nu,0,0\n", b: "p,3,4\np,3,4\n", line: "a b --id-column 1", fix: "--id-column none --ignore-columns 1", cost: 25},
		{a: "u,0,0\n", b: "p,3,4\n", line: "a b --id-column none", fix: "--ignore-columns 1", cost: 25},
		{a: "u,0,0\n", b: bare34, fix: "--id-column 1 --id-column auto", cost: 25},
		{a: "zone_id,x,y\n1,0,0\n1,0,0\n", fix: "--id-column none --id-column auto", cost: 25},
		{a: "id,x,y\n,0,0\n", fix: "--id-column none --id-column auto", cost: 25},

		// Flags that do not fit.
		{a: "name,x,y\nu,0,0\n", line: "a b --id-column name", fix: "--id-column name --id-column auto", cost: 25},
		{a: "x,y,load\n0,0,1\n", b: bare34, line: "a b --weight-column load", fix: "--weight-column load --weight-column auto", cost: 25},
		{a: "1,0,0\n", b: "1,3,4\n", line: "a b --id-column 1 --weight-column 1", fix: "--weight-column none", cost: 25},
		{a: "1,0,0\n", b: "1,3,4\n", line: "a b --id-column 1 --coordinates 1:3", fix: "like --coordinates 2:3", cost: 25},
		{a: "0,0\n", line: "a b --header 1", fix: "--header auto --header 1", cost: 25},
		{a: "0,0\n", b: bare34, line: "a b --header 2", fix: "--header auto", cost: 25},
		{a: "x;y\n0;0\n", b: bare34, line: "a b --header none --header none --separator ,", fix: "like --separator auto", cost: 25},
		{a: "x;y\n0.0;0\n", b: "x;y\n3;4\n", line: "a b --decimal comma", fix: "--decimal auto --decimal comma", cost: 25},
		{a: "0,0\n", line: "a b --encoding klingon", fix: "like --encoding utf-8", cost: 25},
		{a: arrays.String(), fix: "--array u --array auto", cost: 25},

		// Headers, separators, numbers and encodings.
		{a: "0,1\n0,0\n", fix: "--header 1 --header auto", cost: 25},
		{a: "0,1\n0,1\n", fix: "--header none --header auto", cost: 18},
		{a: "Where,Where\nx,y\n0,0\n", fix: "--header 2 --header auto", cost: 25},
		{a: "(1),(2)\n0,0\n", b: "(1),(2)\n3,4\n", fix: "--header 1", cost: 25},
		{a: "Riders\n0,0\n", fix: "--header none --header auto", cost: 25},
		{a: "x\n1,5\n", b: "x\n3,5\n", fix: "--separator ';'", cost: 4},
		{m: ",7,9\n1,2,4\n", line: costs, fix: "--header 1", cost: 3},
		{a: "2026,12,20\n7,8\n0,0\n", b: bare34, fix: "like --header 2 --header auto", cost: 25},
		{a: "x y\n0 0\n", line: "a b --separator ; --separator auto", fix: "like --separator auto", cost: 25},
		{a: "\"x\";\"y\"\n\"0\";\"0\"\n", line: "a b --separator , --header 1 --header 1", fix: "like --separator auto", cost: 25},
		{a: "x;y\n0;0\n", line: "a b --separator , --header 1 --header 1", fix: "like --separator auto", cost: 25},
		{a: "x;y\n1.003;4\n", fix: "--decimal comma --decimal auto", cost: 1e6},
		{a: "x,y\n0,0\n1,NA\n", fix: "--skip-incomplete", cost: 25},
		{a: `[{"x":0,"y":0},{"x":1}]`, fix: "--skip-incomplete", cost: 25},
		{a: "x\x00,\x00y\x00\n\x000\x00,\x000\x00", fix: "--encoding utf-16le --encoding auto", cost: 25},
		{a: "id,x,y\n\xcb\xe8\xe1\xe8,0,0\n", fix: "--encoding windows-1251 --encoding auto", cost: 25},
		{a: "id,x,y\n\xe8,0,0\né,0,0\n", fix: "like --encoding windows-1252", cost: 25},
		{a: "id,x,y\né,0,0\n\xe8,0,0\n", fix: "like --encoding windows-1252", cost: 25},
		{a: "[{\"id\":\"\xe8\",\"x\":0,\"y\":0}]", fix: "--encoding windows-1252 --encoding auto", cost: 25},

		// The sphere, and other metrics.
		{a: "e,n,h\n10,50,1\n", b: "e,n,h\n10,50,2\n", line: sphere, fix: "like --coordinates n,e", cost: 0},
		{a: "151,-34\n", b: "-34,151\n", line: sphere, fix: "--coordinates 2,1 --coordinates auto", cost: 0},
		{a: "lon,lat\n10,50\n", b: "10,50\n", line: sphere, fix: "--coordinates auto --coordinates 2,1", cost: 0},
		{a: "0,400\n", b: "3,404\n", line: sphere, fix: "--metric euclidean", cost: 5},
		{a: "0,0\n", line: "a b --metric cosine", fix: "like --metric euclidean", cost: 5},

		// Matrices, weights and pairs.
		{m: "driver,r1,r2\n11,4,2\n", line: costs, fix: "--id-column driver", cost: 3},
		{m: "driver,r1,r2\n9,4,2\n", line: costs, fix: "--id-column none", cost: 5},
		{m: "u,p,2\n", line: costs, fix: "run --pairs m", cost: 2},
		{m: "0,0,3\n0,1,3\n1,0,3\n1,1,3\n", line: costs + " --mass partial", fix: "--id-column none", cost: 3},
		{m: ",p,q,Total\nu,1,3,4\n", line: costs, fix: "--ignore-columns Total", cost: 2},
		{m: ",p,,q\nu,1,9,3\n", line: costs, fix: "--ignore-columns 3", cost: 2},
		{m: ",p,q,date\nu,1,3,20261220\n", line: costs, fix: "--ignore-columns date", cost: 2},
		{m: ",p,Plant capacity\nu,1,3\nv,5,1\n", line: costs, fix: "--weight-column 'Plant capacity'", cost: 2},
		{m: ",p\nu,1\nCity demand,5\n", line: costs, fix: "--weight-column none", cost: 3},
		{m: "p,q,Supply\n1,1,1\n1,1,2\n1.5,1.5,3\n", line: costs, fix: "--weight-column Supply", cost: 1.25},
		{m: "1,1,10\n1,1,20\n25,5,30\n", line: costs + " --mass balanced", fix: "--weight-column none", cost: 16},
		{a: "1\n1\n", b: "1\n1\n", m: margins, line: weighted, fix: "run " + costs + " --ignore-columns Supply --mass partial", cost: 2},
		{a: "1\n1\n", b: "1\n", m: ",p\nu,1\nDemand,5\n", line: weighted, fix: "--weight-column auto --weight-column auto --weight-column none", cost: 3},
		{a: "id,weight\nv,1\n", b: "1\n", m: ",p\nu,2\n", line: weighted, fix: "--id-column none --id-column auto --id-column auto", cost: 2},
		{a: "town,supply\nv,1\nu,3\n", b: "1\n", m: ",p\nu,1\nv,5\n", line: weighted, fix: "--id-column town --id-column auto --id-column auto", cost: 2},
		{a: "size,load\n9,1\n", b: "1\n", m: "2\n", line: weighted, fix: "--weight-column load --weight-column auto --weight-column auto", cost: 2},
		{a: "9,3\n9,1\n", b: "1\n", m: "1\n5\n", line: weighted, fix: "--weight-column 2 --weight-column auto --weight-column auto", cost: 2},
		{m: "driver,rider,eta,fare\nu,p,2,9\n", line: "--pairs m", fix: "--source-column driver --target-column rider --cost-column eta", cost: 2},
		{m: "from,to,cost,distance\nu,p,2,9\n", line: "--pairs m", fix: "--cost-column distance", cost: 9},
		{m: "from,to,epoch\nu,p,2\n", line: "--pairs m", fix: "--cost-column epoch", cost: 2},
		{m: "from,to,cost\nu,p,2\nu,,3\n", line: "--pairs m", fix: "--skip-incomplete", cost: 2},
		{m: ",p,q\nu,2,\nv,,4\n", line: costs, fix: "--skip-incomplete", cost: 3},

		// Files of another kind.
		{a: pixel.String(), b: pixel.String(), fix: "--grid", cost: 0},
		{a: "x,y\n0,0\n", line: "a b --grid", fix: "run a b", cost: 25},
		{a: `{"sources":[{"position":[0]}],"targets":[{"position":[2]}]}`, fix: "run --problem a", cost: 4},

		// Limits.
		{a: "0,0\n0,0\n", line: "a b --max-points 1", fix: "like --max-points 2", cost: 25},
		{a: "0,0\n", line: "a b --max-dimensions 1", fix: "like --max-dimensions 2", cost: 25},
		{a: "0,0\n", line: "a b --max-memory 1", fix: "like --max-memory 1GiB", cost: 25},
		{a: "id,x,y\nlong,0,0\n", line: "a b --max-id-bytes 1", fix: "like --max-id-bytes 4", cost: 25},
		{a: "0,0\n", line: "a b --max-create-bytes 1", fix: "like --max-create-bytes 1kB", cost: 25},
		{a: "0,0\n", line: "a b --max-body-bytes 1", fix: "like --max-body-bytes 1kB", cost: 25},
		{a: "id,x,y\nu,0,0\n\"vvvv\nvvvv\nvvvv\",0,0\n", line: "a b --max-body-bytes 10", fix: "like --max-body-bytes 1kB", cost: 25},
	}
}

var (
	shellWord = regexp.MustCompile(`'[^']*'|\S+`)
	flagName  = regexp.MustCompile(`--[a-z-]+`)
	// spelledOut matches flags for tables, with their values.
	spelledOut = regexp.MustCompile(`(?: --(?:id-column|weight-column|ignore-columns|coordinates|header|separator|decimal) (?:'[^']*'|[^\s,;"]+(?:,[^\s,;]+)*))+`)
)

func shellWords(line string) []string {
	words := shellWord.FindAllString(line, -1)
	for i, word := range words {
		words[i] = strings.Trim(word, "'")
	}
	return words
}

// following puts a fix's flags in the place of those of the same names.
func following(words []string, fix string) (next []string) {
	for i := 0; i < len(words); i++ {
		if slices.Contains(flagName.FindAllString(fix, -1), words[i]) {
			i++
		} else {
			next = append(next, words[i])
		}
	}
	return append(next, shellWords(fix)...)
}

func (c advice) check(t *testing.T) (refusal string) {
	for name, content := range map[string]string{"a": c.a, "b": cmp.Or(c.b, "x,y\n3,4\n"), "m": c.m} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	words := shellWords(cmp.Or(c.line, "a b"))
	_, refusal = solveHere(t, words...)
	fix, chosen := strings.CutPrefix(c.fix, "like ")
	line, isNew := strings.CutPrefix(fix, "run ")
	next := following(words, fix)
	if isNew {
		next = shellWords(line)
	}
	advised := isNew || strings.Contains(refusal, fix) || chosen && strings.Contains(refusal, flagName.FindString(fix))
	if refusal == "" || !advised {
		t.Errorf("%+q: got %q, want advice of %s", c.a+c.m, refusal, c.fix)
	} else if result, again := solveHere(t, next...); again != "" || !matches(result, c.cost) {
		t.Errorf("%+q: after %q, %q gave %s %s, want %v", c.a+c.m, refusal, next, orPanic(json.Marshal(result)), again, c.cost)
	}
	// The other ways out may not suit these files, and still must not lead back.
	for _, way := range spelledOut.FindAllString(strings.ReplaceAll(refusal, "LAT,LON", "n,e"), -1) {
		seen := []string{refusal}
		for next = words; way != ""; way = spelledOut.FindString(seen[len(seen)-1]) {
			next = following(next, way)
			_, again := solveHere(t, next...)
			if slices.Contains(seen, again) || len(seen) > 5 {
				t.Errorf("the advice goes round in a circle:\n%s\n%s", strings.Join(seen, "\n"), again)
				break
			}
			seen = append(seen, again)
		}
	}
	return refusal
}

// Advice must work when it is followed, in every refusal of a file that names a flag.
func TestAdviceWorks(t *testing.T) {
	messages := messagesThatNameFlags(t)
	t.Chdir(t.TempDir())
	var refusals []string
	for _, c := range refusalsWithAdvice(t) {
		refusals = append(refusals, c.check(t))
	}
	varies := regexp.MustCompile(`%[\[\].\d]*[a-z]|--[a-z-]+(?: [^\s,;]+)?`)
	for _, message := range messages {
		parts := varies.Split(message, -1)
		if !slices.ContainsFunc(refusals, func(refusal string) bool {
			return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(refusal, part) })
		}) {
			t.Errorf("no case follows the advice in %q", message)
		}
	}
}

// messagesThatNameFlags searches the source of the readers.
func messagesThatNameFlags(t *testing.T) (messages []string) {
	// These are notes, or are about instance update, whose own tests follow them.
	others := regexp.MustCompile(`the instance has the column|else give --|could be the weights|if the files are images|instance update`)
	for _, path := range orPanic(filepath.Glob("../../internal/cli/input/*.go")) {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		ast.Inspect(orPanic(parser.ParseFile(token.NewFileSet(), path, nil, 0)), func(node ast.Node) bool {
			if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING && flagName.MatchString(literal.Value) && !others.MatchString(literal.Value) {
				messages = append(messages, orPanic(strconv.Unquote(literal.Value)))
			}
			return true
		})
	}
	if len(messages) == 0 {
		t.Fatal("no messages were found")
	}
	return messages
}
