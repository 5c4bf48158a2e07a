package cluster

import "sync/atomic"

// tenancy is what a node keeps of tenants beside the catalog.
type tenancy struct {
	// guard is what RequireTokens was given, or nil before that.
	guard   atomic.Pointer[bool]
	lease   lease
	buckets buckets
	sizes   sizes
}

func (n *Node) startTenancy() {
	n.tenancy.lease.wake = make(chan struct{}, 1)
	awaitMethod.Handle(n.network, n.serveAwait)
	guardedMethod.Handle(n.network, n.serveGuarded)
	sizesMethod.Handle(n.network, n.serveSizes)
	spendMethod.Handle(n.network, n.serveSpend)
	receiptMethod.Handle(n.network, n.serveReceipt)
	n.workers.Go(n.renewLeases)
	n.workers.Go(n.recordGuard)
}
