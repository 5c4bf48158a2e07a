package graph

// Tags says whom a point may be paired with. Each bit stands for one tag.
type Tags struct{ Has, Needs uint64 }

// Allow reports whether each of two points has every tag that the other needs.
func (t Tags) Allow(other Tags) bool { return t.Needs&^other.Has == 0 && other.Needs&^t.Has == 0 }
