package backup

import (
	"cmp"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

const (
	// jsonSwell bounds the bytes that a byte of a record decodes to.
	jsonSwell = 32
	// imagesAtOnce is the most images that a restore has in memory:
	// those in progress, and the next.
	imagesAtOnce = 5
)

// Limits are what a backup must keep within to be restored.
type Limits struct {
	// CheckShape refuses an instance that is too large.
	CheckShape func(engine.Shape) error
	// MaxImage, unless zero, bounds the bytes of one image.
	MaxImage int64
	// Memory is the request's share of the node's memory, and is charged Copies times
	// the size of each image.
	Memory interface {
		Set(bytes int64) error
		Fits(bytes int64) error
		Most() int64
	}
	Copies int64
}

// admit refuses an instance before its image is read.
func (l *Limits) admit(in Instance, imageBytes int64) error {
	if l == nil {
		return nil
	}
	err := l.CheckShape(in.Shape)
	if err == nil && l.MaxImage > 0 && imageBytes > l.MaxImage {
		err = wire.Errorf(engine.LimitExceeded, "its %d bytes are over the limit of %d; raise --max-create-bytes", imageBytes, l.MaxImage)
	}
	if err = cmp.Or(err, l.Memory.Fits(min(imageBytes, 1<<50)*l.Copies)); err != nil {
		return in.Refuse(err)
	}
	return nil
}

// Refuse returns the error of a restore that this instance keeps from starting.
func (in Instance) Refuse(cause error) error {
	return wire.Errorf(wire.CodeOf(cause), "cannot restore %.130s/%.130s, so nothing was restored: %v", in.Tenant, in.Name, cause)
}

// charge holds the memory that a restore will need, given that so many bytes of a record have arrived.
func (r *reader) charge(kind byte, arrived int64) error {
	switch {
	case r.limits == nil:
	case kind == kindHeader:
		r.header = arrived
		return r.limits.Memory.Set(r.header * jsonSwell)
	case kind == kindImage:
		r.largest[0] = max(r.largest[0], arrived)
		var images int64
		for _, size := range r.largest {
			images += size
		}
		// A backup whose images fit one by one is never refused for good.
		return r.limits.Memory.Set(min(r.header*jsonSwell+images*r.limits.Copies, r.limits.Memory.Most()))
	}
	return nil
}
