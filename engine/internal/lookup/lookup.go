// Package lookup finds millions of IDs in one list, several times as fast as a map does.
//
// A map's look-up waits for memory three times, and the next cannot start meanwhile. Here
// each step is taken for many IDs in turn, so that their waits overlap.
package lookup

import (
	"hash/maphash"
	"math/bits"
)

// atOnce is how many IDs take each step together.
const atOnce = 128

// Places returns where each of so many IDs is in a list. The list has no ID twice, and its
// place 0 stands for all that it lacks.
func Places(list []string, count int, id func(int) string) []int32 {
	t := newTable(list)
	places := make([]int32, count)
	var ids, candidates [atOnce]string
	var homes [atOnce]uint64
	for first := 0; first < count; first += atOnce {
		some := places[first:min(first+atOnce, count)]
		for k := range some {
			ids[k] = id(first + k)
		}
		fetch(ids[:len(some)])
		for k := range some {
			homes[k] = t.home(ids[k])
		}
		for k := range some {
			some[k] = t.cells[homes[k]]
		}
		for k, place := range some {
			candidates[k] = list[place]
		}
		for k := range some {
			if candidates[k] != ids[k] {
				some[k] = t.cells[t.probe(homes[k], ids[k])]
			}
		}
	}
	return places
}

// fetch brings the text of some IDs into the cache. Its result only keeps the reads from
// being compiled away.
//
//go:noinline
func fetch(ids []string) (sum byte) {
	for _, id := range ids {
		if id != "" {
			sum += id[0]
		}
	}
	return sum
}

// table is a hash table with linear probing. A cell holds a place in the list, or 0 if it is empty.
type table struct {
	list  []string
	cells []int32
	seed  maphash.Seed
}

func newTable(list []string) *table {
	// With so many cells, about nine IDs in ten are in their home cell.
	const cellsPerID = 4
	t := &table{list, make([]int32, 1<<bits.Len(uint(cellsPerID*len(list)))), maphash.MakeSeed()}
	for place := 1; place < len(list); place++ {
		t.cells[t.probe(t.home(list[place]), list[place])] = int32(place)
	}
	return t
}

func (t *table) home(id string) uint64 { return maphash.String(t.seed, id) & uint64(len(t.cells)-1) }

// probe returns the first cell, from a given one on, that has an ID or is empty.
func (t *table) probe(cell uint64, id string) uint64 {
	for t.cells[cell] != 0 && t.list[t.cells[cell]] != id {
		cell = (cell + 1) & uint64(len(t.cells)-1)
	}
	return cell
}
