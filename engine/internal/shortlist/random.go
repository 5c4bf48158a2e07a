package shortlist

// mix is the finalizer of SplitMix64. All of the package's random choices come from
// it, so they are the same in every run.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// randomBelow returns the k-th of a fixed sequence of numbers from 0 up to n.
func randomBelow(n, k int) int { return int(mix(uint64(k)+1) >> 32 * uint64(n) >> 32) }
