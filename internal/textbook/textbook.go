// Package textbook computes the metrics by their plain formulas. It shares no code with the solver,
// so it can check the solver's answers.
package textbook

import "math"

// Costs returns the cost between a source and a target, given their indices, under the metric with
// that name in the API. Noise bounds the absolute error that the formula adds to the relative one.
func Costs(metric string, sources, targets [][]float64) (cost func(source, target int) float64, noise float64) {
	between := square
	switch metric {
	case "euclidean":
		between = Distance
	case "manhattan":
		between = blocks
	case "haversine":
		between, noise = greatCircle, 2e-11
	case "cosine":
		sources, targets = Directions(sources), Directions(targets)
		return func(i, j int) float64 { return square(sources[i], targets[j]) / 2 }, 1e-20
	}
	return func(i, j int) float64 { return between(sources[i], targets[j]) }, noise
}

func square(x, y []float64) float64 {
	var even, odd float64
	y = y[:len(x)]
	for k := 1; k < len(x); k += 2 {
		even += (x[k-1] - y[k-1]) * (x[k-1] - y[k-1])
		odd += (x[k] - y[k]) * (x[k] - y[k])
	}
	if k := len(x) - 1; k%2 == 0 {
		even += (x[k] - y[k]) * (x[k] - y[k])
	}
	return even + odd
}

// Distance is Euclidean. It is right even where its square would overflow or vanish.
func Distance(x, y []float64) (length float64) {
	if sum := square(x, y); sum > 1e-280 && sum < 1e280 {
		return math.Sqrt(sum)
	}
	for k := range x {
		length = math.Hypot(length, x[k]-y[k])
	}
	return length
}

func blocks(x, y []float64) (sum float64) {
	for k := range x {
		sum += math.Abs(x[k] - y[k])
	}
	return sum
}

// Directions scales each position to length 1.
func Directions(positions [][]float64) [][]float64 {
	directions := make([][]float64, len(positions))
	for i, p := range positions {
		directions[i] = make([]float64, len(p))
		length := Distance(p, directions[i])
		for k, c := range p {
			directions[i][k] = c / length
		}
	}
	return directions
}

// greatCircle is the special case of Vincenty's formula for a sphere.
func greatCircle(x, y []float64) float64 {
	const radians, radius = math.Pi / 180, 6371.0088
	sinX, cosX := math.Sincos(x[0] * radians)
	sinY, cosY := math.Sincos(y[0] * radians)
	sin, cos := math.Sincos((math.Mod(x[1], 360) - math.Mod(y[1], 360)) * radians)
	return radius * math.Atan2(math.Hypot(cosY*sin, cosX*sinY-sinX*cosY*cos), sinX*sinY+cosX*cosY*cos)
}
