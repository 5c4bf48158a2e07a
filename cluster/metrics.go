package cluster

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/otnode/otnode/internal/format/wire"
)

// metrics are a node's Prometheus series. The only names in their labels are those of
// a bounded number of tenants.
type metrics struct {
	handler                      http.Handler
	create, update, read, delete timer
	moves, faults                *prometheus.CounterVec
	rebuilds, comparisons        prometheus.Counter
}

// timer measures one kind of request.
type timer struct {
	op       string
	seconds  prometheus.Observer
	tenants  *tenantMetrics
	failures *prometheus.CounterVec
}

func (t timer) done(tenant string, began time.Time, err *error) {
	took := time.Since(began)
	t.seconds.Observe(took.Seconds())
	t.tenants.observe(tenant, t.op, took)
	if *err != nil {
		t.failures.WithLabelValues(string(wire.CodeOf(*err))).Inc()
	}
}

func (m *metrics) moved(err error) {
	outcome := "done"
	if err != nil {
		outcome = "failed"
	}
	m.moves.WithLabelValues(outcome).Inc()
}

// Metrics returns the handler that serves this node's Prometheus metrics.
func (n *Node) Metrics() http.Handler { return n.metrics.handler }

// startingAtZero makes the series of a counter that has one label. An alert on a
// rise would miss the first count of a series that began with it.
func startingAtZero[T ~string](counter *prometheus.CounterVec, values ...T) *prometheus.CounterVec {
	for _, value := range values {
		counter.WithLabelValues(string(value))
	}
	return counter
}

func newMetrics(n *Node) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), gauges{n})
	tenants := newTenantMetrics(func(tenant string) bool { return n.catalog.Tenant(tenant).Version != 0 })
	registry.MustRegister(tenants, &diskMetrics{node: n})
	factory := promauto.With(registry)
	seconds := factory.NewHistogramVec(prometheus.HistogramOpts{
		Name: "otnode_request_seconds", Help: "Time to answer the requests that this node took.",
		Buckets: prometheus.ExponentialBuckets(0.0005, 2, 16),
	}, []string{"op"})
	failures := factory.NewCounterVec(prometheus.CounterOpts{
		Name: "otnode_request_errors_total", Help: "Requests that this node took and that were refused or failed.",
	}, []string{"op", "code"})
	timerOf := func(op string) timer {
		byCode := startingAtZero(failures.MustCurryWith(prometheus.Labels{"op": op}),
			wire.Overloaded, wire.Unavailable, wire.OutcomeUnknown, wire.Quarantined, wire.Internal)
		return timer{op: op, seconds: seconds.WithLabelValues(op), tenants: tenants, failures: byCode}
	}
	return &metrics{
		handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		create:  timerOf("create"), update: timerOf("update"), read: timerOf("read"), delete: timerOf("delete"),
		moves: startingAtZero(factory.NewCounterVec(prometheus.CounterOpts{
			Name: "otnode_moves_total", Help: "Moves of replicas that this node directed.",
		}, []string{"outcome"}), "done", "failed"),
		faults: startingAtZero(factory.NewCounterVec(prometheus.CounterOpts{
			Name: "otnode_replica_faults_total", Help: "Replicas on this node that were found quarantined, damaged or divergent.",
		}, []string{"state"}), wire.ReplicaQuarantined, wire.ReplicaDamaged, wire.ReplicaDivergent),
		rebuilds: factory.NewCounter(prometheus.CounterOpts{
			Name: "otnode_rebuilds_total", Help: "Faulty replicas that this node has given up, to be rebuilt.",
		}),
		comparisons: factory.NewCounter(prometheus.CounterOpts{
			Name: "otnode_digest_comparisons_total", Help: "Times that this node has compared the replicas of an instance that it leads.",
		}),
	}
}

// gauges reads the node's state at each scrape. It asks no other node.
type gauges struct{ node *Node }

func (gauges) Describe(chan<- *prometheus.Desc) {}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	emit := func(kind prometheus.ValueType, name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("otnode_"+name, help, nil, nil), kind, value)
	}
	gauge := func(name, help string, value int64) { emit(prometheus.GaugeValue, name, help, float64(value)) }
	n := g.node
	own, stats, alive, members := n.monitor.OwnStatus(), n.groups.Stats(), n.gossip.Liveness(), n.catalog.MemberIDs()
	view := n.monitor.Estimate(own)
	var stalled int64
	for _, state := range own.Faults {
		if state == wire.ReplicaStalled {
			stalled++
		}
	}
	gauge("nodes", "Members of the cluster.", int64(len(members)))
	gauge("nodes_dead", "Members that gossip takes for dead.", int64(len(slices.DeleteFunc(members, alive))))
	gauge("catalog_has_leader", "1 if this node knows a leader of the catalog.", int64(cmp.Compare(view.Leader, "")))
	gauge("cluster_format", "The format that the cluster uses.", int64(n.dir.Format()))
	gauge("node_format", "The highest format that this node can use.", int64(n.dir.maxFormat))
	gauge("instances", "Instances in the cluster.", int64(view.Instances))
	gauge("instances_degraded", "Instances that lack a replica, whether or not they have a majority.", int64(view.Degraded+view.Unavailable))
	gauge("instances_unavailable", "Instances with no live majority.", int64(view.Unavailable))
	gauge("moves_pending", "Moves of replicas that are planned or under way.", int64(view.Moves))
	gauge("replicas", "Replicas placed on this node.", int64(n.catalog.Load(n.self).Replicas))
	gauge("replicas_awake", "Replicas in this node's memory.", int64(own.Awake))
	gauge("replicas_quarantined", "Replicas on this node that are quarantined, damaged, divergent or unsupported.", int64(len(own.Faults))-stalled)
	gauge("replicas_stalled", "Replicas on this node that wait for its disk, or are set aside after fatal loads.", stalled)
	var longestSolve time.Duration
	for _, took := range own.Solving {
		longestSolve = max(longestSolve, took)
	}
	gauge("replicas_solving", "Replicas on this node that have been in one solve for 2 s or more.", int64(len(own.Solving)))
	emit(prometheus.GaugeValue, "longest_solve_seconds", "How long the oldest of those solves has run, or 0.", longestSolve.Seconds())
	gauge("disk_calls_hung", "Calls to this node's disk that have not returned after 5 s.", int64(stats.HungDiskCalls))
	emit(prometheus.CounterValue, "disk_hangs_total", "Calls to this node's disk that have taken over 5 s.", float64(stats.DiskHangs))
	gauge("instances_disputed", "Instances led by this node whose replicas differ, with no majority.", int64(len(n.comparer.Disputes())))
	gauge("leaders", "Instances that this node leads, or will lead on waking.", int64(own.Leaders))
	gauge("memory_bytes", "Estimated bytes of the replicas that are awake.", stats.Memory)
	gauge("memory_budget_bytes", "The bound on otnode_memory_bytes.", n.config.MemoryBudget)
	emit(prometheus.CounterValue, "elections_total", "Elections that this node has won, after a wake or a handover too.", float64(stats.Elections))
	emit(prometheus.CounterValue, "journal_syncs_total", "Syncs of this node's journal.", float64(stats.JournalSyncs))
	emit(prometheus.CounterValue, "journal_records_total", "Changes to Raft logs that those syncs have carried.", float64(stats.JournalRecords))
	emit(prometheus.CounterValue, "wakes_total", "Replicas that this node has loaded from disk.", float64(stats.Wakes))
	emit(prometheus.CounterValue, "sleeps_total", "Replicas that this node has put to sleep.", float64(stats.Sleeps))
	emit(prometheus.CounterValue, "snapshots_installed_total", "Snapshots that this node's replicas have taken from a leader.", float64(stats.Installs))
	g.collectExpiry(out)
}

var certificateExpiry = prometheus.NewDesc("otnode_certificate_expiry_timestamp_seconds",
	"When each certificate in use expires, in Unix time.", []string{"certificate"}, nil)

func (g gauges) collectExpiry(out chan<- prometheus.Metric) {
	emit := func(certificate string, expires time.Time) {
		out <- prometheus.MustNewConstMetric(certificateExpiry, prometheus.GaugeValue, float64(expires.Unix()), certificate)
	}
	if source := g.node.config.PeerTLS; source != nil {
		current := source.Current()
		emit("peer", current.Certificate.Leaf.NotAfter)
		emit("ca", current.AuthorityExpires)
	}
	if source := g.node.config.ClientTLS; source != nil {
		emit("client", source.Current().Certificate.Leaf.NotAfter)
	}
}
