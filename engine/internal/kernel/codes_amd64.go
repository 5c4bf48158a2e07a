package kernel

import (
	"unsafe"

	"golang.org/x/sys/cpu"
)

// hasVNNI reports whether to multiply bytes with AVX-512.
func hasVNNI() bool { return level == AVX512 && cpu.X86.HasAVX512VNNI && cpu.X86.HasAVX512BW }

func vectorProducts(sums *Sums, rows, columns []int8, totals *[CodeRows]int32) bool {
	dims := len(columns) / CodeColumns
	_ = rows[:CodeRows*dims]
	switch {
	case hasVNNI():
		productsAVX512(sums, &rows[0], &columns[0], dims, totals, len(rows) == dims)
	case level != Portable:
		productsAVX2(sums, &rows[0], &columns[0], dims, len(rows) == dims)
	}
	return level != Portable
}

func vectorMaxima(sums *Sums, rows, columns []int8) bool {
	dims := len(columns) / CodeColumns
	_ = rows[:CodeRows*dims]
	switch {
	case hasVNNI():
		maximaAVX512(sums, &rows[0], &columns[0], dims)
	case level != Portable:
		maximaAVX2(sums, &rows[0], &columns[0], dims)
	}
	return level != Portable
}

func vectorSift(s *Sieve, sums *Sums, rows []RowTerms, columns *ColumnTerms, heights *[CodeColumns]float64) bool {
	switch level {
	case AVX512:
		siftAVX512(s, sums, rows, columns, heights)
	case AVX2:
		siftAVX2(s, sums, rows, columns, heights)
	}
	return level != Portable
}

// vectorDistances returns how many coordinates it has added up. It takes none
// unless all the positions have one width.
func vectorDistances(sums *[Gathered]float64, x []float64, positions []Position, blocks bool) int {
	n := len(x) &^ 3
	if level == Portable || n == 0 || len(positions) == 1 {
		return 0
	}
	var firsts [Gathered]unsafe.Pointer
	for i := range firsts {
		p := positions[min(i, len(positions)-1)]
		if p.width != positions[0].width || p.Dims() != len(x) {
			return 0
		}
		firsts[i] = p.first
	}
	distancesAVX2(sums, x[:n], &firsts, int(positions[0].width), blocks)
	return n
}

//go:noescape
func distancesAVX2(sums *[Gathered]float64, x []float64, firsts *[Gathered]unsafe.Pointer, width int, blocks bool)

//go:noescape
func productsAVX512(sums *Sums, rows, columns *int8, dims int, totals *[CodeRows]int32, oneRow bool)

//go:noescape
func productsAVX2(sums *Sums, rows, columns *int8, dims int, oneRow bool)

//go:noescape
func maximaAVX512(sums *Sums, rows, columns *int8, dims int)

//go:noescape
func maximaAVX2(sums *Sums, rows, columns *int8, dims int)

//go:noescape
func siftAVX512(s *Sieve, sums *Sums, rows []RowTerms, columns *ColumnTerms, heights *[CodeColumns]float64)

//go:noescape
func siftAVX2(s *Sieve, sums *Sums, rows []RowTerms, columns *ColumnTerms, heights *[CodeColumns]float64)
