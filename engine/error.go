package engine

import "fmt"

// Code is the stable name of a kind of refusal.
type Code string

// The codes of the refusals that this package makes.
const (
	InvalidRequest    Code = "invalid_request"
	InvalidNumber     Code = "invalid_number"
	NegativeWeight    Code = "negative_weight"
	DimensionMismatch Code = "dimension_mismatch"
	DuplicateID       Code = "duplicate_id"
	UnknownID         Code = "unknown_id"
	Unbalanced        Code = "unbalanced"
	VersionConflict   Code = "version_conflict"
	LimitExceeded     Code = "limit_exceeded"
	// HoldConflict refuses a hold with an end that has nothing left, and a release of no hold.
	HoldConflict Code = "hold_conflict"
)

// Error is a refusal of bad input. A call that returns one has changed nothing.
type Error struct {
	Code Code `json:"code"`
	// Detail names the field, the point and the fix.
	Detail string `json:"detail"`
	// Index is the place in its batch of the one update that is at fault, if any.
	Index *int `json:"index,omitempty"`
}

func (e *Error) Error() string { return e.Detail }

func refuse(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Detail: fmt.Sprintf(format, args...)}
}

// at puts the place of the fault before the detail.
func (e *Error) at(format string, args ...any) *Error {
	return &Error{Code: e.Code, Detail: fmt.Sprintf(format, args...) + ": " + e.Detail}
}

// inUpdate puts the fault in one update of a batch.
func (e *Error) inUpdate(index int) *Error {
	e = e.at("updates[%d]", index)
	e.Index = &index
	return e
}
