package cluster

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/ident"
)

// The layout of a data directory.
const (
	identityFile = "node.json"
	groupsDir    = "groups"
	journalDir   = "journal"
	snapshotsDir = "snapshots"
	gaugesFile   = "gauges.json"
)

// identity is what a data directory says of itself.
type identity struct {
	// Format is the highest that the directory may hold. A release that cannot use it does not start.
	Format int    `json:"format"`
	Node   string `json:"node"`
	// Identity is random, and part of the ID that Raft knows. A wiped disk has
	// forgotten its votes, so it must not be taken for the member that cast them.
	Identity string `json:"identity"`
	// Cluster is empty until the node founds or joins one, and then never changes.
	Cluster string `json:"cluster,omitempty"`
	// ClusterFormat is the one that the cluster is known to use, and zero until that first rises.
	ClusterFormat int `json:"cluster_format,omitempty"`
	// Checksum covers the four before it. A node that misread its cluster as none
	// would found another, and delete every replica.
	Checksum uint32 `json:"checksum"`
}

func (id identity) sum() uint32 {
	text := id.Node + "/" + id.Identity + "/" + id.Cluster
	if id.ClusterFormat != 0 {
		text += fmt.Sprint("/", id.ClusterFormat)
	}
	return codec.Checksum(nil, []byte(text))
}

func damagedIdentity(why any) error {
	return fmt.Errorf("%s is damaged (%v); put a good copy back, or empty the directory to rejoin as a new member", identityFile, why)
}

func randomID() string { return strings.ToLower(rand.Text()[:16]) }

func newIdentity(node string) identity {
	return identity{Format: release.Format1, Node: cmp.Or(node, "node-"+randomID()[:6]), Identity: randomID()}
}

// readIdentity returns the zero identity for a blank directory. Node, unless
// empty, must be the stored one.
func readIdentity(dir, node string, maxFormat int) (identity, error) {
	var id identity
	if node != "" {
		if err := ident.CheckName("node ID", node); err != nil {
			return id, err
		}
	}
	data, err := os.ReadFile(filepath.Join(dir, identityFile))
	if errors.Is(err, fs.ErrNotExist) {
		groups, err := os.ReadDir(filepath.Join(dir, groupsDir))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return id, err
		}
		if len(groups) > 0 {
			return id, fmt.Errorf("it has files in %s/ but no %s; restore that file, or use an empty directory", groupsDir, identityFile)
		}
		return id, nil
	} else if err != nil {
		return id, err
	}
	switch err := json.Unmarshal(data, &id); {
	case err != nil:
		return id, damagedIdentity(err)
	case id.Format < release.Format1 || id.Format > maxFormat:
		return id, fmt.Errorf("it has format %d and this release reads formats up to %d; start the release that last used it, or a later one", id.Format, maxFormat)
	case id.Checksum != id.sum():
		return id, damagedIdentity("its checksum is wrong")
	case id.Format < id.ClusterFormat:
		return id, damagedIdentity("its format is below its cluster's")
	case node != "" && node != id.Node:
		return id, fmt.Errorf("it belongs to node %q, not %q; use that ID, or another directory", id.Node, node)
	}
	return id, nil
}

func (id identity) write(dir string) error {
	id.Checksum = id.sum()
	data, err := json.Marshal(id)
	if err != nil {
		return err
	}
	return durable.WriteFile(filepath.Join(dir, identityFile), append(data, '\n'))
}

// directory holds a running node's identity. It is safe for concurrent use.
type directory struct {
	path      string
	maxFormat int
	// changing orders changes, and id is replaced once one is on disk.
	changing sync.Mutex
	id       atomic.Pointer[identity]
}

func (d *directory) change(alter func(*identity)) error {
	d.changing.Lock()
	defer d.changing.Unlock()
	id := *d.id.Load()
	if alter(&id); id == *d.id.Load() {
		return nil
	}
	if id.Format > d.maxFormat {
		return fmt.Errorf("this release cannot use format %d", id.Format)
	}
	err := id.write(d.path)
	if err == nil {
		d.id.Store(&id)
	}
	return err
}

// Prepare closes the directory to releases that cannot use the format.
func (d *directory) Prepare(format int) error {
	return d.change(func(id *identity) { id.Format = max(id.Format, format) })
}

// Enable records that the cluster uses the format.
func (d *directory) Enable(format int) error {
	return d.change(func(id *identity) {
		id.Format, id.ClusterFormat = max(id.Format, format), max(id.ClusterFormat, format)
	})
}

// Format returns the format that storage may use, in files and in messages to other nodes.
// It is right from the start of the process, never falls, and costs one atomic load.
func (d *directory) Format() int { return max(d.id.Load().ClusterFormat, release.Format1) }
