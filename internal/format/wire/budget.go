package wire

import (
	"errors"
	"strings"

	"github.com/otnode/otnode/engine"
)

// NameBudget returns err, with the engine's advice to raise the memory budget changed to
// name the setting that does so.
func NameBudget(err error, setting string) error {
	var refusal *engine.Error
	if !errors.As(err, &refusal) || !strings.HasSuffix(refusal.Detail, "raise the budget") {
		return err
	}
	named := *refusal
	named.Detail = strings.TrimSuffix(named.Detail, "the budget") + setting
	return &named
}
