// Package wire holds the parts of the HTTP contract that the engine does not
// define, and the strict JSON decoder for everything that users write.
package wire

import "github.com/otnode/otnode/engine"

// DefaultTenant is the tenant that always exists.
const DefaultTenant = "default"

// Headers.
const (
	// IdempotencyKeyHeader names a write, so that a retry applies nothing.
	IdempotencyKeyHeader = "Idempotency-Key"
	// VersionHeader gives the version that a read saw. An exported problem has
	// no field for it, because it must be accepted as a new problem.
	VersionHeader = "Otnode-Version"
	// InstanceHeader gives the identity behind a name. It changes when the
	// name is deleted and created again.
	InstanceHeader = "Otnode-Instance"
)

// Instance describes an instance and its replicas.
type Instance struct {
	Tenant string `json:"tenant"`
	Name   string `json:"name"`
	ID     string `json:"id" jsonschema:"Changes when the name is deleted and created again"`
	engine.Shape
	engine.Result
	Leader         string    `json:"leader" jsonschema:"The node that orders this instance's updates"`
	Replicas       []Replica `json:"replicas"`
	ReplicasWanted int       `json:"replicas_wanted" jsonschema:"The count given at the create. A smaller cluster holds fewer"`
	// Monitor is nil unless the instance is one.
	Monitor *MonitorSettings `json:"monitor,omitempty"`
}

// The states of a replica.
const (
	ReplicaReady       = "ready"
	ReplicaStarting    = "starting"
	ReplicaUnreachable = "unreachable"
	// ReplicaSolving is in a slow solve, and so gives no digests.
	ReplicaSolving = "solving"
	// ReplicaStalled waits for its node's disk to work and have room.
	ReplicaStalled = "stalled"
	// ReplicaUnsupported has a snapshot from a later release. It is kept until its node is upgraded.
	ReplicaUnsupported = "unsupported"
	// A replica in one of these states is rebuilt if a healthy one leads. It has
	// failed to apply an entry, or its files are bad, or it differs from the majority.
	ReplicaQuarantined = "quarantined"
	ReplicaDamaged     = "damaged"
	ReplicaDivergent   = "divergent"
)

// Replica is one node's copy of an instance. The version and digests are set
// only when State is "ready".
type Replica struct {
	Node               string `json:"node"`
	State              string `json:"state" jsonschema:"ready, starting (loading or catching up), solving, unreachable, or a fault: stalled, unsupported, quarantined, damaged or divergent"`
	Fault              string `json:"fault,omitempty" jsonschema:"What is wrong, if anything is known to be"`
	Version            uint64 `json:"version" jsonschema:"Set when the replica is ready"`
	Digest             string `json:"digest" jsonschema:"A hash of the problem, and of any monitor. Ready replicas at one version have the same one"`
	BasisDigest        string `json:"basis_digest" jsonschema:"A hash of the solver's state. Replicas at one version have the same one, except during an upgrade"`
	SnapshotsInstalled int    `json:"snapshots_installed" jsonschema:"How often the replica has caught up from a leader's snapshot since it was last loaded from disk"`
}

// Summary is an instance as it appears in a list.
type Summary struct {
	Name string `json:"name"`
	ID   string `json:"id"`
	// Nodes are the nodes that hold its replicas.
	Nodes []string `json:"nodes"`
}

// Page is one part of a tenant's instances, in order of name.
type Page struct {
	Instances []Summary `json:"instances"`
	Next      string    `json:"next,omitempty" jsonschema:"Give this as the parameter after, to get the next page. The last page has none"`
}

// Certificate is all that engine.Verify needs, of one version.
type Certificate struct {
	Problem    engine.Problem    `json:"problem"`
	Plan       engine.Plan       `json:"plan"`
	Potentials engine.Potentials `json:"potentials"`
}
