package cluster

import (
	"cmp"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/otnode/otnode/internal/sched/fair"
)

// otherTenants labels all tenants beyond the first fair.MaxCounted. No tenant can have this name.
const otherTenants = "(other)"

var (
	solverSeconds = prometheus.NewDesc("otnode_tenant_solver_seconds_total",
		"Time that this node's cores have given to a tenant's solves, and to decoding and encoding its data.", []string{"tenant"}, nil)
	solverWaitSeconds = prometheus.NewDesc("otnode_tenant_solver_wait_seconds_total",
		"Time that this work has waited for a core.", []string{"tenant"}, nil)
)

// tenantMetrics are the series of time by tenant. Only a tenant that exists has any,
// so a request cannot add a series by naming one.
type tenantMetrics struct {
	exists  func(tenant string) bool
	seconds *prometheus.HistogramVec

	mu sync.Mutex
	// labelled holds the tenants that have series of their own in seconds.
	labelled map[string]bool
}

func newTenantMetrics(exists func(tenant string) bool) *tenantMetrics {
	return &tenantMetrics{
		exists:   exists,
		labelled: map[string]bool{},
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "otnode_tenant_request_seconds", Help: "Time to answer a tenant's requests that this node took.",
			Buckets: prometheus.ExponentialBuckets(0.001, 3, 11),
		}, []string{"tenant", "op"}),
	}
}

func (m *tenantMetrics) observe(tenant, op string, took time.Duration) {
	if !m.exists(tenant) {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.labelled[tenant] || len(m.labelled) < fair.MaxCounted {
		m.labelled[tenant] = true
	} else {
		tenant = otherTenants
	}
	m.seconds.WithLabelValues(tenant, op).Observe(took.Seconds())
}

func (m *tenantMetrics) forgetDeleted() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for tenant := range m.labelled {
		if !m.exists(tenant) {
			delete(m.labelled, tenant)
			m.seconds.DeletePartialMatch(prometheus.Labels{"tenant": tenant})
		}
	}
}

func (*tenantMetrics) Describe(chan<- *prometheus.Desc) {}

func (m *tenantMetrics) Collect(out chan<- prometheus.Metric) {
	m.forgetDeleted()
	m.seconds.Collect(out)
	for tenant, usage := range fair.Usages(m.exists) {
		label := cmp.Or(tenant, otherTenants)
		out <- prometheus.MustNewConstMetric(solverSeconds, prometheus.CounterValue, usage.Ran.Seconds(), label)
		out <- prometheus.MustNewConstMetric(solverWaitSeconds, prometheus.CounterValue, usage.Waited.Seconds(), label)
	}
}
