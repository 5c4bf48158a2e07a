package wire

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/otnode/otnode/engine"
)

// The codes that the service adds to the engine's.
const (
	NotFound         engine.Code = "not_found"
	AlreadyExists    engine.Code = "already_exists"
	MethodNotAllowed engine.Code = "method_not_allowed"
	// Unauthorized refuses a request that has no valid token.
	Unauthorized engine.Code = "unauthorized"
	// QuotaExceeded refuses a write that would take a tenant over a quota.
	QuotaExceeded engine.Code = "quota_exceeded"
	// Forbidden refuses a request that its caller, or its web page, may not make.
	Forbidden engine.Code = "forbidden"
	// UnsupportedMediaType refuses a body of a type that the route does not take.
	UnsupportedMediaType engine.Code = "unsupported_media_type"
	// TooSlow refuses a body that stopped arriving.
	TooSlow engine.Code = "too_slow"
	// KeyReused refuses an idempotency key that came with another request.
	KeyReused engine.Code = "idempotency_key_reused"
	// HistoryExpired refuses a watch from a version that is no longer kept.
	HistoryExpired engine.Code = "history_expired"
	// Quarantined reports an instance that was stopped by a fault in the solver.
	Quarantined engine.Code = "quarantined"
	// Refused turns down an operator's request that the cluster's state rules out.
	Refused engine.Code = "refused"
	// Overloaded refuses a request for want of room in a queue or in memory. It
	// was not applied, and may be sent again after a pause.
	Overloaded engine.Code = "overloaded"
	// Unavailable promises that the request was not applied, and never will be.
	Unavailable engine.Code = "unavailable"
	// OutcomeUnknown reports a write that may have been applied, or may yet be.
	OutcomeUnknown engine.Code = "outcome_unknown"
	Internal       engine.Code = "internal"
)

// Passing reports whether a request that failed with the code is worth repeating.
func Passing(code engine.Code) bool {
	return code == Unavailable || code == OutcomeUnknown || code == Overloaded
}

// ProblemType is the media type of an Error.
const ProblemType = "application/problem+json"

// Error is an RFC 9457 problem details object. Its type is the default,
// "about:blank", so Title is the text of the HTTP status.
type Error struct {
	Title  string      `json:"title"`
	Status int         `json:"status"`
	Code   engine.Code `json:"code"`
	// Detail names the field, the point and the fix.
	Detail string `json:"detail"`
	// Index is the place in its batch, from 0, of the update that is at fault, if one is.
	Index *int `json:"index,omitempty"`
}

func (e *Error) Error() string { return e.Detail }

// Unwrap lets errors.As find an *engine.Error, so that a caller can treat the
// refusals of a server and of a local engine alike.
func (e *Error) Unwrap() error { return &engine.Error{Code: e.Code, Detail: e.Detail, Index: e.Index} }

// Throttled is a refusal that waiting will cure. Its status is 429, whatever its code.
type Throttled struct {
	Refusal *engine.Error
	Wait    time.Duration
}

func (t *Throttled) Error() string { return t.Refusal.Detail }
func (t *Throttled) Unwrap() error { return t.Refusal }

// Reported is a failure that has been written into an answer that had begun.
type Reported struct{ Err error }

func (r *Reported) Error() string { return r.Err.Error() }
func (r *Reported) Unwrap() error { return r.Err }

// Errorf makes a refusal.
func Errorf(code engine.Code, format string, args ...any) *engine.Error {
	return &engine.Error{Code: code, Detail: fmt.Sprintf(format, args...)}
}

// Refusal returns the refusal in err's chain, or else err under the code
// Internal. It returns nil for nil.
func Refusal(err error) *engine.Error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*engine.Error](err); ok {
		return e
	}
	return &engine.Error{Code: Internal, Detail: err.Error()}
}

// CodeOf returns the code of Refusal(err), or "" for nil.
func CodeOf(err error) engine.Code {
	if err == nil {
		return ""
	}
	return Refusal(err).Code
}

// Details puts a non-nil error in the form that HTTP carries.
func Details(err error) *Error {
	e := Refusal(err)
	status, ok := statuses[e.Code]
	if !ok {
		status = http.StatusBadRequest
	}
	if _, ok := errors.AsType[*Throttled](err); ok {
		status = http.StatusTooManyRequests
	}
	return &Error{Title: http.StatusText(status), Status: status, Code: e.Code, Detail: e.Detail, Index: e.Index}
}

var statuses = map[engine.Code]int{
	engine.VersionConflict: http.StatusConflict,
	engine.HoldConflict:    http.StatusConflict,
	engine.LimitExceeded:   http.StatusRequestEntityTooLarge,
	NotFound:               http.StatusNotFound,
	AlreadyExists:          http.StatusConflict,
	MethodNotAllowed:       http.StatusMethodNotAllowed,
	Unauthorized:           http.StatusUnauthorized,
	QuotaExceeded:          http.StatusForbidden,
	Forbidden:              http.StatusForbidden,
	UnsupportedMediaType:   http.StatusUnsupportedMediaType,
	TooSlow:                http.StatusRequestTimeout,
	KeyReused:              http.StatusUnprocessableEntity,
	HistoryExpired:         http.StatusGone,
	Quarantined:            http.StatusInternalServerError,
	Refused:                http.StatusConflict,
	Overloaded:             http.StatusTooManyRequests,
	Unavailable:            http.StatusServiceUnavailable,
	OutcomeUnknown:         http.StatusGatewayTimeout,
	Internal:               http.StatusInternalServerError,
}
