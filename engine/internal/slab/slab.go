// Package slab allocates the engine's large matrices.
package slab

import "unsafe"

// hugePage is the size from which an array is worth backing with huge pages.
const hugePage = 2 << 20

// Make is make for an array that is read across its rows as well as along
// them. With small pages, nearly every step down a column would miss the TLB.
func Make[T any](n int) []T {
	s := make([]T, n)
	if size := n * int(unsafe.Sizeof(*new(T))); size >= 2*hugePage {
		preferHugePages(unsafe.Slice((*byte)(unsafe.Pointer(&s[0])), size))
	}
	return s
}

// PieceBytes returns the size of the slabs for a matrix that need not be in one. It is a few huge
// pages, unless `ulimit -d` is set. That limit counts the heap's free pages too, so a piece must
// then fit the short runs of them that other work has left.
func PieceBytes() int {
	if dataIsLimited() {
		return hugePage / 4
	}
	return 4 * hugePage
}

// Stride returns the distance between rows of at least n elements: an odd
// number of cache lines, so that a column spreads over all the cache's sets.
func Stride(n int) int { return ((n+7)/8 | 1) * 8 }
