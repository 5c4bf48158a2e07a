package wire

import (
	"encoding/json"

	"github.com/otnode/otnode/engine"
)

// OrderedPotentials has the JSON of engine.Potentials, with each side's IDs from the oldest
// point's. A map would be written in the order of text: "0", "1", "10".
type OrderedPotentials struct {
	Version uint64     `json:"version"`
	Sources orderedMap `json:"sources"`
	Targets orderedMap `json:"targets"`
	// The fields above hide their namesakes, which are empty.
	engine.Potentials
}

// PotentialsOf returns those of an instance.
func PotentialsOf(in *engine.Instance) OrderedPotentials {
	rest := in.Potentials()
	sourceIDs, targetIDs := in.IDs()
	sources, targets := inOrder(rest.Sources, sourceIDs), inOrder(rest.Targets, targetIDs)
	rest.Sources, rest.Targets = nil, nil
	return OrderedPotentials{rest.Version, sources, targets, rest}
}

type orderedMap []member

type member struct {
	Key   string
	Value float64
}

func inOrder(values map[string]float64, keys []string) orderedMap {
	members := make(orderedMap, 0, len(values))
	for _, key := range keys {
		if value, has := values[key]; has {
			members = append(members, member{key, value})
		}
	}
	return members
}

// MarshalJSON writes an object.
func (o orderedMap) MarshalJSON() ([]byte, error) {
	text := []byte("{")
	for k, m := range o {
		if k > 0 {
			text = append(text, ',')
		}
		// Every string has a form in JSON.
		key, _ := json.Marshal(m.Key)
		value, err := json.Marshal(m.Value)
		if err != nil {
			return nil, err
		}
		text = append(text, key...)
		text = append(text, ':')
		text = append(text, value...)
	}
	return append(text, '}'), nil
}
