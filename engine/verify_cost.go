package engine

import "math"

// plainCost returns the textbook cost function of a valid problem, and a bound
// on the absolute error that its formula adds to the relative one.
func plainCost(p Problem) (cost func(source, target int) float64, noise float64) {
	between := plainSquare
	switch p.Metric {
	case Matrix:
		return func(i, j int) float64 { return float64(p.Costs[i][j]) }, 0
	case Euclidean:
		between = plainDistance
	case Manhattan:
		between = plainBlocks
	case Haversine:
		between, noise = plainGreatCircle, 2e-11
	case Cosine:
		sources, targets := plainDirections(p.Sources), plainDirections(p.Targets)
		return func(i, j int) float64 { return plainSquare(sources[i], targets[j]) / 2 }, 1e-20
	}
	return func(i, j int) float64 { return between(p.Sources[i].Position, p.Targets[j].Position) }, noise
}

func plainSquare(x, y Position) float64 {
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

func plainDistance(x, y Position) (length float64) {
	if square := plainSquare(x, y); square > 1e-280 && square < 1e280 {
		return math.Sqrt(square)
	}
	for k := range x {
		length = math.Hypot(length, x[k]-y[k])
	}
	return length
}

func plainBlocks(x, y Position) (sum float64) {
	for k := range x {
		sum += math.Abs(x[k] - y[k])
	}
	return sum
}

func plainDirections(points []Point) []Position {
	directions := make([]Position, len(points))
	for i, p := range points {
		directions[i] = make(Position, len(p.Position))
		length := plainDistance(p.Position, directions[i])
		for k, c := range p.Position {
			directions[i][k] = c / length
		}
	}
	return directions
}

// plainGreatCircle is the special case of Vincenty's formula for a sphere.
func plainGreatCircle(x, y Position) float64 {
	const radians, radius = math.Pi / 180, 6371.0088
	sinX, cosX := math.Sincos(x[0] * radians)
	sinY, cosY := math.Sincos(y[0] * radians)
	sin, cos := math.Sincos((math.Mod(x[1], 360) - math.Mod(y[1], 360)) * radians)
	return radius * math.Atan2(math.Hypot(cosY*sin, cosX*sinY-sinX*cosY*cos), sinX*sinY+cosX*cosY*cos)
}
