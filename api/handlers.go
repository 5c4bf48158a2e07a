package api

import (
	"net/http"
	"slices"
	"strconv"

	"github.com/otnode/otnode/api/internal/binarybody"
	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

const (
	maxKeyBytes = 256
	defaultPage = 100
	maxPage     = 1000
	// bytesPerSummary is the memory that a page takes for each instance.
	bytesPerSummary = 512
)

func (x *exchange) parseKey() (string, error) {
	switch keys := x.r.Header.Values(wire.IdempotencyKeyHeader); {
	case len(keys) == 0 || !slices.Contains(x.route.headers, wire.IdempotencyKeyHeader):
		return "", nil
	case len(keys) > 1 || keys[0] == "":
		return "", invalid("give one %s header that is not empty, or none", wire.IdempotencyKeyHeader)
	case len(keys[0]) > maxKeyBytes:
		return "", wire.Errorf(engine.LimitExceeded, "the %s has %d bytes and the limit is %d; shorten it", wire.IdempotencyKeyHeader, len(keys[0]), maxKeyBytes)
	default:
		return keys[0], nil
	}
}

func (s *server) create(x *exchange) error {
	replicas := cluster.DefaultReplicas
	if err := readNumber(x, "replicas", "use 1, 3 or 5", strconv.Atoi, &replicas); err != nil {
		return err
	}
	body, err := decodeEither(s, x, binaryCreation, s.node.Limits(), s.MaxCreateBytes, "--max-create-bytes")
	if err != nil {
		return err
	}
	if body.Monitor != nil || body.Rows != nil {
		return s.createMonitor(x, body, replicas)
	}
	return x.answer(s.node.Create(x.r.Context(), x.name, body.Problem, x.key, replicas))
}

func (s *server) update(x *exchange) error {
	batch, err := decodeEither(s, x, binarybody.Batch, s.node.UpdateLimits(x.name), s.MaxBodyBytes, "--max-body-bytes")
	if err != nil {
		return err
	}
	options := wire.UpdateOptions{Changes: x.flag("changes"), DryRun: x.flag("dry_run")}
	event, err := s.node.UpdateWith(x.r.Context(), x.name, batch, x.key, options)
	if err == nil && len(event.Changes) > 0 {
		// Their size is known only now, when a refusal would wrongly say that nothing was applied.
		if err = x.holdEvents(event); err != nil && !options.DryRun {
			err = wire.Errorf(wire.OutcomeUnknown, "the batch was applied as version %d, and its changes cannot be sent: %v", event.Version, err)
		}
	}
	return x.answer(event, err)
}

func (s *server) delete(x *exchange) error {
	return x.answer(nil, s.node.Delete(x.r.Context(), x.name, x.key))
}

func (s *server) describe(x *exchange) error {
	return x.answer(s.node.Describe(x.r.Context(), x.name, x.stale))
}

func read(view cluster.View) func(*server, *exchange) error {
	return func(s *server, x *exchange) error {
		q := cluster.Query{View: view, Stale: x.stale}
		for _, side := range []engine.Side{engine.Source, engine.Target} {
			if !x.query.Has(string(side)) {
				continue
			}
			if q.Side != "" {
				return invalid("give source or target, not both")
			}
			q.Side, q.Point = side, x.query.Get(string(side))
		}
		document, err := s.render(x, q)
		if err != nil {
			return err
		}
		x.w.Header().Set(wire.InstanceHeader, document.Instance)
		x.w.Header().Set(wire.VersionHeader, strconv.FormatUint(document.Version, 10))
		send(x.w, http.StatusOK, jsonType, document.JSON)
		return nil
	}
}

// render reserves memory for a view before making it. Afterwards it keeps only enough for
// the text, for as long as the caller takes to read it.
func (s *server) render(x *exchange, q cluster.Query) (document cluster.Document, _ error) {
	need, err := s.node.ReadMemory(x.r.Context(), x.name, q)
	if err == nil {
		err = x.hold(need)
	}
	if err == nil {
		document, err = s.node.Read(x.r.Context(), x.name, q)
	}
	if err == nil {
		err = x.hold(int64(len(document.JSON)))
	}
	return document, err
}

func (s *server) list(x *exchange) error {
	limit := defaultPage
	if readNumber(x, "limit", "", strconv.Atoi, &limit) != nil || limit < 1 || limit > maxPage {
		return invalid("limit is %.40q; use a whole number from 1 to %d", x.query.Get("limit"), maxPage)
	}
	if err := x.hold(int64(limit) * bytesPerSummary); err != nil {
		return err
	}
	return x.answer(s.node.List(x.r.Context(), x.name.Tenant, x.query.Get("after"), limit, x.stale))
}
