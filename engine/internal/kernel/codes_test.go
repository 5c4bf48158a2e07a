package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSumsOfCodes(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, r *rand.Rand) {
		dims, count := Quad*(1+r.IntN(20)), 1+r.IntN(CodeRows)
		rows, columns := make([]int8, CodeRows*dims), make([]int8, CodeColumns*dims)
		for _, codes := range [][]int8{rows, columns} {
			for k := range codes {
				codes[k] = int8(min(127, max(-127, r.IntN(600)-300)))
			}
		}
		var totals [CodeRows]int32
		for k, code := range rows {
			totals[k/dims] += int32(code)
		}
		var products, maxima Sums
		Products(&products, rows[:count*dims], columns, &totals)
		Maxima(&maxima, rows[:count*dims], columns)
		for i := range count {
			for j := range CodeColumns {
				var product, maximum int32
				for k := range dims {
					x, y := int32(rows[i*dims+k]), int32(columns[(k/Quad*CodeColumns+j)*Quad+k%Quad])
					product += x * y
					maximum += max(x, y)
				}
				if products[i][j] != product || maxima[i][j] != maximum {
					t.Fatalf("row %d, column %d: got %d and %d, want %d and %d", i, j, products[i][j], maxima[i][j], product, maximum)
				}
			}
		}
	})
}

func TestPositionsKeepTheirBitsAtTheLeastWidth(t *testing.T) {
	for width, examples := range map[int][][]float64{
		1: {{0, 255, 7}},
		4: {{0, 256}, {-1}, {0.5, 3}, {math.Copysign(0, -1)}, {float64(float32(0.1))}},
		8: {{1, 0.5, 0.1}, {1<<24 + 1}, {1e100}, {1e-300}},
	} {
		for _, x := range examples {
			p := NewPosition(x)
			got := p.Floats(nil)
			if int(p.width) != width || !slices.Equal(got, x) || math.Signbit(got[0]) != math.Signbit(x[0]) {
				t.Errorf("%v came back as %v at a width of %d, want %d", x, got, p.width, width)
			}
		}
	}
}

func TestDistancesHaveTheBitsOfPanels(t *testing.T) {
	narrowings := []func(float64) float64{
		func(c float64) float64 { return c },
		func(c float64) float64 { return float64(float32(c)) },
		func(c float64) float64 { return float64(byte(math.Float64bits(c))) },
	}
	atEveryLevel(t, func(t *testing.T, r *rand.Rand) {
		x := floats(r, 1+r.IntN(30))
		positions, panel := make([]Position, 1+r.IntN(Gathered)), make([]float64, Panel*len(x))
		kind, mixed := r.IntN(3), r.IntN(2)
		for i := range positions {
			y := floats(r, len(x))
			for k := range y {
				y[k] = narrowings[(kind+mixed*i)%3](y[k])
				panel[k*Panel+i] = y[k]
			}
			positions[i] = NewPosition(y)
		}
		for blocks, ofPanels := range map[bool]func(dst, x, panels []float64){false: Squares, true: Blocks} {
			var got [Gathered]float64
			want := make([]float64, Panel)
			Distances(&got, x, positions, blocks)
			ofPanels(want, x, panel)
			if n := len(positions); !slices.Equal(got[:n], want[:n]) {
				t.Fatalf("got %v, want %v", got[:n], want[:n])
			}
		}
	})
}
