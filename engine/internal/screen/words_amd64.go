package screen

import "golang.org/x/sys/cpu"

var hasAVX2, hasAVX512 = cpu.X86.HasAVX2, cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW

func sumTile(sums *tile, sources, targets []int16, greater bool) {
	width := len(sources) / tileSources
	targets = targets[:width*tileTargets]
	switch {
	case hasAVX512:
		sumAVX512(&sums[0][0], &sources[0], &targets[0], width, greater)
	case hasAVX2:
		sumAVX2(&sums[0][0], &sources[0], &targets[0], width, greater)
		sumAVX2(&sums[0][tileTargets/2], &sources[0], &targets[tileTargets], width, greater)
	default:
		sumTilePortably(sums, sources, targets, greater)
	}
}

func suspect(sums *[tileTargets]int32, source *terms, s *strip, limit float64, squared bool) uint32 {
	if hasAVX2 {
		return suspectAVX2(sums, source, s, limit, squared)
	}
	return suspectPortably(sums, source, s, limit, squared)
}

//go:noescape
func sumAVX512(sums *int32, sources, targets *int16, width int, greater bool)

// sumAVX2 does half of a tile's targets.
//
//go:noescape
func sumAVX2(sums *int32, sources, targets *int16, width int, greater bool)

//go:noescape
func suspectAVX2(sums *[tileTargets]int32, source *terms, s *strip, limit float64, squared bool) uint32
