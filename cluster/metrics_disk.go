package cluster

import (
	"cmp"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/singleflight"

	"github.com/otnode/otnode/internal/sched/fair"
	"github.com/otnode/otnode/internal/sched/wait"
)

var (
	diskBytes = prometheus.NewDesc("otnode_disk_bytes",
		"Bytes that the files in each part of this node's data directory take on disk.", []string{"part"}, nil)
	diskFreeBytes = prometheus.NewDesc("otnode_disk_free_bytes",
		"Bytes that this node can still write to the file system of its data directory.", nil, nil)
	diskSizeBytes = prometheus.NewDesc("otnode_disk_size_bytes",
		"The size of that file system.", nil, nil)
	tenantDiskBytes = prometheus.NewDesc("otnode_tenant_disk_bytes",
		"Bytes of the logs, and of the snapshots before compression, of a tenant's replicas on this node.", []string{"tenant"}, nil)
)

// diskMetrics measures the data directory when it is scraped. A scrape must work
// while the disk hangs, so it waits only briefly, and then takes the last figures.
type diskMetrics struct {
	node      *Node
	measuring singleflight.Group
	last      atomic.Pointer[diskFigures]
}

type diskFigures struct {
	series []prometheus.Metric
	// due is when to measure again.
	due time.Time
}

func (*diskMetrics) Describe(chan<- *prometheus.Desc) {}

func (m *diskMetrics) Collect(out chan<- prometheus.Metric) {
	if last := m.last.Load(); last == nil || time.Now().After(last.due) {
		select {
		case <-m.measuring.DoChan("", m.refresh):
		case <-time.After(wait.Probe):
		}
	}
	if last := m.last.Load(); last != nil {
		for _, series := range last.series {
			out <- series
		}
	}
}

func (m *diskMetrics) refresh() (any, error) {
	// However many replicas there are, and however often the node is scraped,
	// measuring takes a small share of a core.
	const restPerWork, longestRest = 50, 5 * time.Minute
	began := time.Now()
	series := m.measure()
	rest := min(restPerWork*time.Since(began), longestRest)
	m.last.Store(&diskFigures{series: series, due: time.Now().Add(rest)})
	return nil, nil
}

func (m *diskMetrics) measure() (series []prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, bytes int64, labels ...string) {
		series = append(series, prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(bytes), labels...))
	}
	n := m.node
	var system syscall.Statfs_t
	if syscall.Statfs(n.config.DataDir, &system) == nil {
		gauge(diskFreeBytes, int64(system.Bavail*uint64(system.Bsize)))
		gauge(diskSizeBytes, int64(system.Blocks*uint64(system.Bsize)))
	}

	byPart := map[string]int64{groupsDir: 0, journalDir: 0, snapshotsDir: 0, "other": 0}
	byGroup := map[string]int64{}
	eachFile(n.config.DataDir, func(path string, bytes int64) {
		part, file, _ := strings.Cut(path, "/")
		if _, known := byPart[part]; !known {
			part = "other"
		}
		byPart[part] += bytes
		if part == groupsDir {
			byGroup[strings.TrimSuffix(file, filepath.Ext(file))] += bytes
		}
	})
	for part, bytes := range byPart {
		gauge(diskBytes, bytes, part)
	}
	for tenant, bytes := range m.byTenant(byGroup) {
		gauge(tenantDiskBytes, bytes, tenant)
	}
	return series
}

// byTenant adds the groups' snapshots to their logs, and sums them for each of the
// largest tenants and for all the others.
func (m *diskMetrics) byTenant(logBytes map[string]int64) map[string]int64 {
	sums := map[string]int64{}
	for group, bytes := range logBytes {
		tenant := m.node.catalog.TenantOf(group)
		if tenant == "" {
			continue
		}
		sums[tenant] += bytes
		snapshots, _ := m.node.snapshots.Group(group).List() // A fault has metrics of its own.
		for _, snapshot := range snapshots {
			sums[tenant] += snapshot.Size
		}
	}
	largestFirst := slices.SortedFunc(maps.Keys(sums), func(a, b string) int {
		return cmp.Or(cmp.Compare(sums[b], sums[a]), cmp.Compare(a, b))
	})
	for _, tenant := range largestFirst[min(len(largestFirst), fair.MaxCounted):] {
		sums[otherTenants] += sums[tenant]
		delete(sums, tenant)
	}
	return sums
}

// eachFile gives the path within dir of each file, and the bytes that it takes on
// disk. It passes over files that cannot be read, since they come and go.
func eachFile(dir string, visit func(path string, bytes int64)) {
	const blockBytes = 512
	_ = fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return nil
		}
		if info, err := entry.Info(); err == nil {
			visit(path, info.Sys().(*syscall.Stat_t).Blocks*blockBytes)
		}
		return nil
	})
}
