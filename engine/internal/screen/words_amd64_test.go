package screen

import "testing"

func TestWordsWithNarrowerVectors(t *testing.T) {
	defer func(avx2, avx512 bool) { hasAVX2, hasAVX512 = avx2, avx512 }(hasAVX2, hasAVX512)
	hasAVX512 = false
	t.Run("avx2", TestWordsMissNoViolation)
	hasAVX2 = false
	t.Run("portable", TestWordsMissNoViolation)
}
