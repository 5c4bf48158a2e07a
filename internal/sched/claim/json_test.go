package claim

import (
	"encoding/json"
	"testing"
)

func TestNoCharacterTakesMoreInJSONThanItIsCharged(t *testing.T) {
	for r := range rune(0x11000) {
		text, err := json.Marshal(string(r))
		if got := escapedLength(string(r)); err != nil || got < int64(len(text)-len(`""`)) {
			t.Fatalf("%s is charged %d bytes: %v", text, got, err)
		}
	}
}
