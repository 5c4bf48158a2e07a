package router

import (
	"bytes"
	"context"
	"io"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/internal/spool"
	"github.com/otnode/otnode/shard"
)

// Image is the result of Export. The caller closes Data.
type Image struct {
	Shape   engine.Shape
	Version uint64
	Data    *spool.Buffer
}

// Export copies the whole state of an instance at one version. A large one goes from disk to disk.
func (r *Router) Export(ctx context.Context, in *catalog.Instance, stale bool) (Image, error) {
	resp, _, err := r.forward(ctx, in, request{Op: opExport, Query: replica.Query{Stale: stale}, TakesOffer: true})
	if err != nil {
		return Image{}, err
	}
	var source io.Reader = bytes.NewReader(resp.Image)
	if resp.Offer.Size > 0 {
		source = &offerReader{ctx: ctx, router: r, offer: resp.Offer}
		defer r.decline(ctx, resp.Offer)
	}
	data := &spool.Buffer{Dir: r.SpoolDir}
	if _, err := io.Copy(data, source); err != nil {
		data.Close()
		return Image{}, wire.Errorf(wire.Unavailable, "its image could not be copied to node %s: %v", r.Self.Name(), err)
	}
	return Image{resp.Shape, resp.Result.Version, data}, nil
}

// decline lets a node free what it has offered. If it does not hear, the offer times out.
func (r *Router) decline(ctx context.Context, o offer) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), wait.Probe)
	defer cancel()
	_, _ = r.piece(ctx, o.Node, pieceRequest{Token: o.Token, Done: true})
}

// export writes the image to disk first, so that the instance's updates wait for no network.
func (r *Router) export(ctx context.Context, machine *fsm.Machine, req request, resp *response) (err error) {
	image := &spool.Buffer{Dir: r.SpoolDir}
	resp.Shape, resp.Result, err = machine.ExportTo(ctx, image)
	if err == nil && req.TakesOffer && image.Size() > spool.InMemory {
		resp.Offer = r.offer(image.Reader(), image.Close)
		token := resp.Offer.Token
		time.AfterFunc(wait.Create, func() { r.withdraw(token) })
		return nil
	}
	defer image.Close()
	if err != nil {
		return err
	}
	resp.Image = make([]byte, image.Size())
	_, err = io.ReadFull(image.Reader(), resp.Image)
	return err
}

// Entry is a log entry that may be too large for memory.
type Entry struct {
	Start []byte
	// Rest, unless nil, follows Start. It needs format 3.
	Rest *io.SectionReader
}

// Size returns the entry's length.
func (e Entry) Size() int64 {
	if e.Rest == nil {
		return int64(len(e.Start))
	}
	return int64(len(e.Start)) + e.Rest.Size()
}

// Reader returns a reader of the whole entry.
func (e Entry) Reader() io.Reader {
	if e.Rest == nil {
		return bytes.NewReader(e.Start)
	}
	return io.MultiReader(bytes.NewReader(e.Start), io.NewSectionReader(e.Rest, 0, e.Rest.Size()))
}

// ProposeEntry is Propose for an Entry.
func (r *Router) ProposeEntry(ctx context.Context, in *catalog.Instance, entry Entry) (Applied, error) {
	req := request{Op: opPropose, Entry: entry.Start}
	if entry.Rest != nil {
		req.Offer = r.offer(entry.Rest, func() {})
		defer r.withdraw(req.Offer.Token)
	}
	resp, uncertain, err := r.forward(ctx, in, req)
	return Applied{wire.Event{Result: resp.Result}, resp.Needs, uncertain}, err
}

// proposeOffered commits an entry while it reads the rest of it from another node.
func (r *Router) proposeOffered(ctx context.Context, g *shard.Group, machine *fsm.Machine, req request) (any, error) {
	entry := io.MultiReader(bytes.NewReader(req.Entry), &offerReader{ctx: ctx, router: r, offer: req.Offer})
	count, next := machine.PrepareFrom(entry, len(req.Entry)+int(req.Offer.Size), r.Catalog.Format())
	return g.ProposeFrom(ctx, count, next)
}
