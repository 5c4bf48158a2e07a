package wire

import (
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
)

func TestARefusalForMemoryNamesTheSetting(t *testing.T) {
	err := NameBudget(engine.Limits{Memory: 1}.CheckGrowth(engine.Shape{}, engine.Shape{Sources: 9, Targets: 9, Dimensions: 2}), "--max-memory")
	if CodeOf(err) != engine.LimitExceeded || !strings.HasSuffix(err.Error(), "raise --max-memory") {
		t.Errorf("the refusal is %v", err)
	}
}
