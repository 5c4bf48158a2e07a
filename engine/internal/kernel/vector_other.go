//go:build !amd64

package kernel

// Best returns the highest level that this processor runs.
func Best() Level { return Portable }

func vectorSquares(_, _, _ []float64) bool                                      { return false }
func vectorSquaresTile(_ *Tile, _, _ []float64) bool                            { return false }
func vectorBlocks(_, _, _ []float64) bool                                       { return false }
func vectorGreatCircles(_, _, _ []float64) bool                                 { return false }
func vectorRestrict(_, _ []float64, _ float64) int                              { return 0 }
func vectorRoots([]float64) int                                                 { return 0 }
func vectorFoldCosts([]int64, *Lines[float64], float64) int                     { return 0 }
func vectorFoldCells([]int64, *Lines[int64]) int                                { return 0 }
func vectorBelow(*[Panel]float64, *[Panel]int64, float64, int64) (uint32, bool) { return 0, false }
func vectorSkip([]float64, []int64, float64, int64) int                         { return 0 }

func vectorDistances(*[Gathered]float64, []float64, []Position, bool) int            { return 0 }
func vectorProducts(_ *Sums, _, _ []int8, _ *[CodeRows]int32) bool                   { return false }
func vectorMaxima(_ *Sums, _, _ []int8) bool                                         { return false }
func vectorSift(*Sieve, *Sums, []RowTerms, *ColumnTerms, *[CodeColumns]float64) bool { return false }
