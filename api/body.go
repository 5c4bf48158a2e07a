package api

import (
	"errors"
	"io"
	"mime"
	"net/http"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/binarybody"
	"github.com/otnode/otnode/internal/wire"
)

// decode reads a JSON body, which must not be longer than limit, the value of flag.
func (x *exchange) decode(v any, limit int64, flag string) error {
	return x.consume(limit, flag, func(body io.Reader) error { return wire.Decode(body, v) })
}

// consume is decode for a body of any form.
func (x *exchange) consume(limit int64, flag string, read func(io.Reader) error) error {
	tooLarge := func() error {
		return wire.Errorf(engine.LimitExceeded, "the body is over the limit of %d bytes; send less, or raise %s", limit, flag)
	}
	if encoding := x.r.Header.Get("Content-Encoding"); encoding != "" && encoding != "identity" {
		return invalid("Content-Encoding %.40q is not supported; send the body as it is", encoding)
	}
	body := x.r.Body
	if limit > 0 {
		if x.r.ContentLength > limit {
			return tooLarge()
		}
		body = http.MaxBytesReader(x.w, body, limit)
	}
	err := read(body)
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return tooLarge()
	}
	if wire.CodeOf(err) == wire.Internal {
		return invalid("the body did not arrive whole: %v", err)
	}
	return err
}

// decodeEither reads a body that may be JSON or in the binary form.
func decodeEither[T any](x *exchange, binary func(io.Reader, engine.Limits) (T, error), limits engine.Limits, limit int64, flag string) (v T, err error) {
	if mediaType, _, _ := mime.ParseMediaType(x.r.Header.Get("Content-Type")); mediaType != binarybody.MediaType {
		err = x.decode(&v, limit, flag)
		return v, err
	}
	err = x.consume(limit, flag, func(body io.Reader) (err error) {
		v, err = binary(body, limits)
		return err
	})
	return v, err
}
