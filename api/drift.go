package api

import (
	"cmp"
	"net/http"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/wire"
)

func driftRoutes() []route {
	return []route{
		{
			method: http.MethodGet, pattern: instancePath + "/test", parameters: []string{"consistency", "permutations", "level", "seed"}, rule: readers, handle: (*server).test,
			summary: "Test by permutation whether both sides come from one distribution", response: wire.Test{},
		},
		{
			method: http.MethodGet, pattern: instancePath + "/explain", parameters: []string{"consistency", "top"}, rule: readers, handle: (*server).explain,
			summary: "Read the coordinates and points behind the cost", response: wire.Explanation{},
		},
		{
			method: http.MethodGet, pattern: tenantPath + "/metrics", rule: readers, handle: (*server).tenantMetrics,
			summary: "Read the Prometheus metrics of a tenant's instances, without waking them", response: media("text/plain"),
		},
	}
}

func (s *server) test(x *exchange) error {
	settings := drift.Defaults()
	if err := cmp.Or(
		readNumber(x, "permutations", "give a whole number", strconv.Atoi, &settings.Permutations),
		readNumber(x, "level", "give a number", func(text string) (float64, error) { return strconv.ParseFloat(text, 64) }, &settings.Level),
		readNumber(x, "seed", "give a whole number of 64 bits", func(text string) (int64, error) { return strconv.ParseInt(text, 10, 64) }, &settings.Seed),
	); err != nil {
		return err
	}
	ctx, cancel := s.untilStopping(x)
	defer cancel()
	return x.answer(s.node.Test(ctx, x.name, settings, x.stale, x.hold))
}

func (s *server) explain(x *exchange) error {
	top := drift.DefaultTop
	if err := readNumber(x, "top", "give a whole number", strconv.Atoi, &top); err != nil {
		return err
	}
	return x.answer(s.node.Explain(x.r.Context(), x.name, top, x.stale, x.hold))
}

func (s *server) tenantMetrics(x *exchange) error {
	instances, err := s.node.Gauges(x.r.Context(), x.name.Tenant)
	if err != nil {
		return err
	}
	const bytesPerInstance, bytesPerColumn = 8 << 10, 2 << 10
	need := int64(len(instances)) * bytesPerInstance
	for _, g := range instances {
		if g.Monitor != nil {
			need += int64(len(g.Monitor.Columns)) * bytesPerColumn
		}
	}
	if err := x.hold(need); err != nil {
		return err
	}
	registry := prometheus.NewRegistry()
	gauge := func(name, help string, labels ...string) func(...string) prometheus.Gauge {
		vector := prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, labels)
		registry.MustRegister(vector)
		return vector.WithLabelValues
	}
	var (
		cost          = gauge("otnode_instance_cost", "The optimal cost. Absent while the instance is empty or infeasible.", "name")
		threshold     = gauge("otnode_instance_threshold", "The cost to alert above. Absent if none is set.", "name")
		version       = gauge("otnode_instance_version", "The latest version.", "name")
		shipped       = gauge("otnode_instance_shipped", "The mass that the plan moves.", "name")
		points        = gauge("otnode_instance_points", "The points on one side.", "name", "side")
		updated       = gauge("otnode_instance_last_update_timestamp_seconds", "The Unix time of the latest version.", "name")
		window        = gauge("otnode_instance_window", "The rows in a monitor's full window. Absent for other instances.", "name")
		drifted       = gauge("otnode_instance_drift", "1 if a monitor's window has drifted, and else 0. Absent until it is full.", "name")
		columnDrifted = gauge("otnode_instance_column_drift", "The same for one column.", "name", "column")
		unreported    = gauge("otnode_instances_unreported", "Instances that have no series, because no node that answered has their figures.")()
	)
	for name, g := range instances {
		if g.Version == 0 {
			unreported.Inc()
			continue
		}
		if g.HasCost {
			cost(name).Set(g.Cost)
		}
		if g.HasThreshold {
			threshold(name).Set(g.Threshold)
		}
		version(name).Set(float64(g.Version))
		shipped(name).Set(g.Shipped)
		points(name, "source").Set(float64(g.Sources))
		points(name, "target").Set(float64(g.Targets))
		if g.UpdatedMillis != 0 {
			updated(name).Set(float64(g.UpdatedMillis) / 1000)
		}
		if g.Monitor == nil {
			continue
		}
		window(name).Set(float64(g.Monitor.Window))
		if len(g.Monitor.Columns) > 0 {
			drifted(name).Set(oneIf(g.Monitor.Drift))
		}
		for column, drift := range g.Monitor.Columns {
			columnDrifted(name, column).Set(oneIf(drift))
		}
	}
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(x.w, x.r)
	return nil
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
