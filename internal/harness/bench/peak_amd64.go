package bench

import "golang.org/x/sys/cpu"

// multiplyBytes does some rounds of nothing but the widest multiply-adds of bytes that the
// screen uses on this processor, and returns how many those were.
func multiplyBytes(rounds int) float64 {
	const instructions = 12
	switch {
	case cpu.X86.HasAVX512F && cpu.X86.HasAVX512VNNI:
		multiplyAVX512(rounds)
		return float64(rounds * instructions * 64)
	case cpu.X86.HasAVX2:
		multiplyAVX2(rounds)
		return float64(rounds * instructions * 32)
	}
	return 0
}

func multiplyAVX512(rounds int)

func multiplyAVX2(rounds int)
