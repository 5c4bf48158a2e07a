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
	ID string `json:"id"`
	// State is "alive", or "dead" when the node does not answer.
	State string `json:"state"`
	// Drain is "draining", "drained" or "removing" on a node that takes no replicas.
	Drain string `json:"drain,omitempty"`
	Zone  string `json:"zone,omitempty"`
	// Release is the one that the node runs, and Format the highest that it can use.
	// Both are left out for a dead node.
	Release string `json:"release,omitempty"`
	Format  int    `json:"format,omitempty"`
	// Replicas counts the instances placed on the node, Leaders those that it
	// leads or will lead on waking, and Awake those in its memory.
	Replicas int `json:"replicas"`
	Leaders  int `json:"leaders"`
	Awake    int `json:"awake"`
	// Memory is the estimated bytes of the replicas that are awake.
	Memory       int64 `json:"memory"`
	MemoryBudget int64 `json:"memory_budget"`
	// Voter is set on the nodes that vote in the catalog.
	Voter bool `json:"voter"`
	// URL is where the node serves HTTP, and Peer its address for other nodes.
	// Both are empty when they are not known.
	URL  string `json:"url,omitempty"`
	Peer string `json:"peer,omitempty"`
}

// Cluster is one node's view of the cluster.
type Cluster struct {
	// Node is the ID of the node that answered.
	Node string `json:"node"`
	// Leader is the node that leads the catalog, or empty while none does.
	Leader string `json:"leader"`
	// Format is the one in use. It rises, for good, once every member can use a higher one.
	Format int `json:"format,omitempty"`
	// Nodes is in order of ID.
	Nodes []Node `json:"nodes"`
	// Degraded counts the instances that work with a replica missing, and
	// Unavailable those with no live majority.
	Instances   int `json:"instances"`
	Degraded    int `json:"degraded"`
	Unavailable int `json:"unavailable"`
	// Moves counts the moves of replicas that are planned or under way.
	Moves int `json:"moves"`
	// Rebalancing is set from when a rebalance is due until it is done.
	Rebalancing bool `json:"rebalancing"`
	// Solving lists the instances that have been in one solve for two seconds or more, longest first.
	Solving []Solve `json:"solving,omitempty"`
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
