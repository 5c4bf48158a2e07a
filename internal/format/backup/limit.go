package backup

import (
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

const (
	// jsonSwell bounds the bytes that a byte of the header decodes to.
	jsonSwell = 32
	// bytesPerRecord is what a restore holds for an instance or a list of tokens that waits on disk.
	bytesPerRecord = 512
)

// Limits are what a backup must keep within to be restored.
type Limits struct {
	// CheckShape refuses an instance that is too large.
	CheckShape func(engine.Shape) error
	// MaxImage, unless zero, bounds the bytes of one image.
	MaxImage int64
	// Memory is the request's share of the node's memory.
	Memory interface {
		Set(bytes int64) error
		Fits(bytes int64) error
		Most() int64
	}
	// Copies is the number of times that a node holds an image which it takes into memory.
	Copies int64

	// listed is the memory that the backup's Contents hold.
	listed int64
}

// admit refuses an instance before its image is read.
func (l *Limits) admit(in Instance, imageBytes int64) error {
	if l == nil {
		return nil
	}
	err := l.CheckShape(in.Shape)
	if err == nil && l.MaxImage > 0 && imageBytes > l.MaxImage {
		err = wire.Errorf(engine.LimitExceeded, "its %d bytes are over the limit of %d; raise --max-restore-bytes", imageBytes, l.MaxImage)
	}
	if err != nil {
		return in.Refuse(err)
	}
	return nil
}

// Refuse returns the error of a restore that this instance keeps from starting.
func (in Instance) Refuse(cause error) error {
	return wire.Errorf(wire.CodeOf(cause), "cannot restore %.130s/%.130s, so nothing was restored: %v", in.Tenant, in.Name, cause)
}

// charge adds to the memory that is held for the Contents.
func (l *Limits) charge(bytes int64) error {
	if l == nil {
		return nil
	}
	l.listed += bytes
	return l.Memory.Set(l.listed)
}

// Fits refuses an image that could never be taken into memory.
func (l *Limits) Fits(imageBytes int64) error {
	if l == nil {
		return nil
	}
	return l.Memory.Fits(imageBytes * l.Copies)
}

// Hold charges for so many bytes of images in memory, beside the Contents. The restore may then
// have to run alone, but is never refused for good.
func (l *Limits) Hold(imageBytes int64) error {
	if l == nil {
		return nil
	}
	return l.Memory.Set(min(l.listed+imageBytes*l.Copies, l.Memory.Most()))
}
