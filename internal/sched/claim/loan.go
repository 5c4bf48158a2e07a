package claim

import "context"

// A Lender sets a node's memory aside for a tenant's request that another node has taken.
type Lender func(tenant string, bytes int64) (giveBack func(), _ error)

// loan is what one call from another node has borrowed.
type loan struct {
	lend     Lender
	giveBack func()
}

type loanKey struct{}

// Lending returns the context in which to serve a call from another node. Call repay once the
// answer has been sent.
func Lending(ctx context.Context, lend Lender) (_ context.Context, repay func()) {
	l := &loan{lend: lend}
	return context.WithValue(ctx, loanKey{}, l), l.repay
}

func (l *loan) repay() {
	if l.giveBack != nil {
		l.giveBack()
		l.giveBack = nil
	}
}

// Borrow has a call from another node hold so many bytes, in place of any that it held. It does
// nothing for a request of this node's own, which has its Account.
func Borrow(ctx context.Context, tenant string, bytes int64) (err error) {
	l, lending := ctx.Value(loanKey{}).(*loan)
	if !lending || bytes <= free {
		return nil
	}
	l.repay()
	l.giveBack, err = l.lend(tenant, bytes)
	return err
}
