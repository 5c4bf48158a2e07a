package cluster

// tenancy is what a node keeps of tenants beside the catalog.
type tenancy struct{}

func (n *Node) startTenancy() { n.tenancy = tenancy{} }
