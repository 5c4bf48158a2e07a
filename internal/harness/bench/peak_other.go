//go:build !amd64

package bench

func multiplyBytes(int) float64 { return 0 }
