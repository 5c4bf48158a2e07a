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
	// ID changes when the name is deleted and created again.
	ID string `json:"id"`
	engine.Shape
	engine.Result
	// Leader is the ID of the node that orders this instance's updates.
	Leader   string    `json:"leader"`
	Replicas []Replica `json:"replicas"`
	// ReplicasWanted is the count given at the create. A smaller cluster holds fewer.
	ReplicasWanted int `json:"replicas_wanted"`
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
	Node string `json:"node"`
	// State is "ready", "starting", "solving", "unreachable", "stalled", "unsupported",
	// "quarantined", "damaged" or "divergent".
	State string `json:"state"`
	// Fault says what is wrong, if anything is known to be.
	Fault   string `json:"fault,omitempty"`
	Version uint64 `json:"version"`
	// Digest covers the problem. Replicas at one version have the same one.
	Digest string `json:"digest"`
	// BasisDigest covers the solver's state. Replicas at one version have the
	// same one, except during an upgrade.
	BasisDigest string `json:"basis_digest"`
	// SnapshotsInstalled counts the snapshots that this replica has taken from
	// a leader, to catch up, since it was last loaded from disk.
	SnapshotsInstalled int `json:"snapshots_installed"`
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
	// Next, unless empty, is the "after" parameter that gives the next page.
	Next string `json:"next,omitempty"`
}

// Certificate is all that engine.Verify needs, of one version.
type Certificate struct {
	Problem    engine.Problem    `json:"problem"`
	Plan       engine.Plan       `json:"plan"`
	Potentials engine.Potentials `json:"potentials"`
}
