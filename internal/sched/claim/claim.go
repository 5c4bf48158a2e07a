// Package claim lets the code that makes an answer charge its request for the memory first. Only
// that code knows how large the answer will be, and it may run on another node.
package claim

import (
	"context"
	"errors"
)

// free is the memory that an answer may take unasked. It is charged once it has been made.
const free = 128 << 10

// An Account is one request's share of a node's memory.
type Account interface {
	Bytes() int64
	Set(bytes int64) error
}

type key struct{}

// With returns a context whose claims go to the account.
func With(ctx context.Context, a Account) context.Context { return context.WithValue(ctx, key{}, a) }

// Without returns a context whose claims all succeed.
func Without(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, nil) }

// Allowance returns the bytes that an answer may take without a Raise. Zero is no bound.
func Allowance(ctx context.Context) int64 {
	if a, ok := ctx.Value(key{}).(Account); ok {
		return max(a.Bytes(), free)
	}
	return 0
}

// Raise has the request hold at least so many bytes, or returns the reason that it cannot.
func Raise(ctx context.Context, bytes int64) error {
	if allowance := Allowance(ctx); allowance == 0 || bytes <= allowance {
		return nil
	}
	return ctx.Value(key{}).(Account).Set(bytes)
}

// ErrAskAgain is the error of a Raise under Forwarded.
var ErrAskAgain = errors.New("the answer needs more memory than the caller has set aside")

// Forwarded returns the context in which to serve a tenant's request that has come with an Allowance.
// Both nodes hold the answer, so a Raise borrows its memory here too. One beyond the allowance fails,
// and sets wants. The caller then asks again: see Ask.
func Forwarded(ctx context.Context, tenant string, allowance int64, wants *int64) context.Context {
	if allowance == 0 || Allowance(ctx) > 0 {
		return ctx // it has no bound, or its account is on this node
	}
	return With(ctx, &remote{allowance: allowance, wants: wants, borrow: func(bytes int64) error { return Borrow(ctx, tenant, bytes) }})
}

// Ask calls another node with the request's allowance, and again with more for as long as the node
// wants more. It returns the refusal of a Raise.
func Ask(ctx context.Context, call func(allowance int64) (wants int64)) error {
	for {
		wants := call(Allowance(ctx))
		if wants == 0 {
			return nil
		}
		if err := Raise(ctx, wants); err != nil {
			return err
		}
	}
}

// remote is the Account of a request that another node has forwarded.
type remote struct {
	allowance, held int64
	wants           *int64
	borrow          func(bytes int64) error
}

func (r *remote) Bytes() int64 { return r.held }

func (r *remote) Set(bytes int64) error {
	if bytes > r.allowance {
		*r.wants = bytes + bytes/16 // the next version may be a little larger
		return ErrAskAgain
	}
	if err := r.borrow(bytes); err != nil {
		return err
	}
	r.held = bytes
	return nil
}
