package router

import (
	"context"
	"crypto/rand"
	"errors"
	"io"

	"github.com/otnode/otnode/internal/net/peer"
)

// An instance's image may be as large as a node's memory, so no message carries a large one. The
// node that has it on disk sends an offer, and the other reads it a piece at a time.

// pieceBytes is the size of those pieces.
const pieceBytes = 256 << 10

// offer names data that a node holds for another to read. The zero value is none.
type offer struct {
	Node  peer.ID
	Token string
	Size  int64
}

// offered is the data behind an offer, and what frees it.
type offered struct {
	data *io.SectionReader
	free func()
}

type pieceRequest struct {
	Token  string
	Offset int64
	// Done asks for no piece, and withdraws the offer.
	Done bool
}

func (r *Router) offer(data *io.SectionReader, free func()) offer {
	token := rand.Text()
	r.offers.Store(token, offered{data, free})
	return offer{r.Self, token, data.Size()}
}

func (r *Router) withdraw(token string) {
	if o, ok := r.offers.LoadAndDelete(token); ok {
		o.(offered).free()
	}
}

func (r *Router) servePiece(_ context.Context, req pieceRequest) ([]byte, error) {
	if req.Done {
		r.withdraw(req.Token)
		return nil, nil
	}
	o, ok := r.offers.Load(req.Token)
	if !ok {
		return nil, errors.New("it no longer holds the image")
	}
	piece := make([]byte, pieceBytes)
	n, err := o.(offered).data.ReadAt(piece, req.Offset)
	if n > 0 && errors.Is(err, io.EOF) {
		err = nil
	}
	return piece[:n], err
}

// offerReader reads an offer from start to end.
type offerReader struct {
	ctx    context.Context
	router *Router
	offer  offer
	// fetched counts the bytes that have come, which end with unread.
	fetched int64
	unread  []byte
}

func (o *offerReader) Read(p []byte) (int, error) {
	if len(o.unread) == 0 {
		if o.fetched >= o.offer.Size {
			return 0, io.EOF
		}
		piece, err := o.router.piece(o.ctx, o.offer.Node, pieceRequest{Token: o.offer.Token, Offset: o.fetched})
		if err != nil {
			return 0, err
		}
		o.unread = piece
		o.fetched += int64(len(piece))
	}
	n := copy(p, o.unread)
	o.unread = o.unread[n:]
	return n, nil
}
