package wire

import "time"

// ArraysType is the media type of a problem or a batch in the binary form.
const ArraysType = "application/vnd.otnode.arrays"

// BackupType is the media type of a backup.
const BackupType = "application/octet-stream"

// The states of a node.
const (
	NodeAlive = "alive"
	NodeDead  = "dead"
)

// The stages of a node that is being emptied.
const (
	Draining = "draining"
	Drained  = "drained"
	Removing = "removing"
)

// Node is one member of the cluster.
type Node struct {
	ID           string `json:"id"`
	State        string `json:"state" jsonschema:"alive, or dead when the node does not answer"`
	Drain        string `json:"drain,omitempty" jsonschema:"draining, drained or removing, on a node that takes no replicas"`
	Zone         string `json:"zone,omitempty"`
	Release      string `json:"release,omitempty" jsonschema:"The release that the node runs. Left out for a dead node"`
	Format       int    `json:"format,omitempty" jsonschema:"The highest format that the node can use. Left out for a dead node"`
	Replicas     int    `json:"replicas" jsonschema:"How many instances are placed on the node"`
	Leaders      int    `json:"leaders" jsonschema:"How many of them it leads, or will lead on waking"`
	Awake        int    `json:"awake" jsonschema:"How many of them are in its memory"`
	Memory       int64  `json:"memory" jsonschema:"The estimated bytes of the replicas that are awake"`
	MemoryBudget int64  `json:"memory_budget"`
	Voter        bool   `json:"voter" jsonschema:"Whether the node votes in the catalog"`
	URL          string `json:"url,omitempty" jsonschema:"Where the node serves HTTP, if that is known"`
	Peer         string `json:"peer,omitempty" jsonschema:"Its address for other nodes, if that is known"`
}

// Cluster is one node's view of the cluster.
type Cluster struct {
	Node   string `json:"node" jsonschema:"The ID of the node that answered"`
	Leader string `json:"leader" jsonschema:"The node that leads the catalog, or empty while none does"`
	Format int    `json:"format,omitempty" jsonschema:"The format in use. It rises, for good, once every member can use a higher one"`
	Nodes  []Node `json:"nodes" jsonschema:"In order of ID"`
	// Degraded counts the instances that work with a replica missing, and
	// Unavailable those with no live majority.
	Instances   int     `json:"instances"`
	Degraded    int     `json:"degraded" jsonschema:"How many instances have a majority, but lack a healthy replica"`
	Unavailable int     `json:"unavailable" jsonschema:"How many instances have no live majority"`
	Moves       int     `json:"moves" jsonschema:"How many moves of replicas are planned or under way"`
	Rebalancing bool    `json:"rebalancing" jsonschema:"True from when a rebalance is due until it is done"`
	Solving     []Solve `json:"solving,omitempty" jsonschema:"The instances that have been in one solve for 2 s or more, longest first"`
}

// Solve is a slow solve, on the replica where it has run longest.
type Solve struct {
	Tenant  string    `json:"tenant"`
	Name    string    `json:"name"`
	Node    string    `json:"node"`
	Since   time.Time `json:"since"`
	Seconds float64   `json:"seconds"`
}

// Move is a change to an instance's replicas. From is empty for a replica that is
// only added, and To for one that is only dropped.
type Move struct {
	Tenant string `json:"tenant"`
	Name   string `json:"name"`
	From   string `json:"from,omitempty"`
	To     string `json:"to,omitempty"`
}

// Moves is what an operation is expected to move. The cluster plans again as it
// goes, so it may choose others.
type Moves struct {
	Moves []Move `json:"moves"`
}

// Loss names the nodes that are gone for good.
type Loss struct {
	Nodes []string `json:"nodes"`
}

// Recovery says what a recovery did, or would do.
type Recovery struct {
	// Catalog is set if the catalog had lost its majority, and with it perhaps
	// its latest creates and deletes.
	Catalog bool `json:"catalog"`
	// Instances are those that had lost their majority.
	Instances []Casualty `json:"instances"`
}

// Casualty is an instance that has lost its majority.
type Casualty struct {
	Tenant string `json:"tenant"`
	Name   string `json:"name"`
	// Node holds the copy from which it goes on. Empty means that none is left.
	Node string `json:"node,omitempty"`
	// Version is that of the copy; later ones are lost. A dry run leaves it out.
	Version uint64 `json:"version,omitempty"`
}

// Backup describes a backup.
type Backup struct {
	// Time is when it began.
	Time      time.Time `json:"time"`
	Tenants   int       `json:"tenants"`
	Instances int       `json:"instances"`
	// Tokens counts those that were saved or, after a restore, those of them that the cluster has.
	Tokens int `json:"tokens,omitempty"`
	// Skipped counts, after a restore, the instances that were there already.
	Skipped int `json:"skipped,omitempty"`
}
