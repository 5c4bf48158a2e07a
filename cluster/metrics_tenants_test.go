package cluster

import (
	"strconv"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/otnode/otnode/internal/sched/fair"
)

func TestSeriesByTenantAreBoundedAndGoWithTheirTenant(t *testing.T) {
	deleted := map[string]bool{"never": true}
	m := newTenantMetrics(func(tenant string) bool { return !deleted[tenant] })
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.seconds)
	requests := func() map[string]uint64 {
		m.forgetDeleted()
		families, err := registry.Gather()
		if err != nil {
			t.Fatal(err)
		}
		counts := map[string]uint64{}
		for _, series := range families[0].GetMetric() {
			counts[series.GetLabel()[1].GetValue()] = series.GetHistogram().GetSampleCount()
		}
		return counts
	}
	m.observe("never", "read", time.Second)
	for i := range fair.MaxCounted + 5 {
		m.observe(strconv.Itoa(i), "read", time.Second)
	}
	deleted["0"] = true
	if got := requests(); len(got) != fair.MaxCounted || got["1"] != 1 || got[otherTenants] != 5 || got["0"]+got["never"] != 0 {
		t.Errorf("got %v", got)
	}
	m.observe("new", "read", time.Second)
	if got := requests(); got["new"] != 1 {
		t.Errorf("a new tenant did not take the place of the deleted one: %v", got)
	}
}
