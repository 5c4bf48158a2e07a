package deploycheck

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func submatches(pattern, path string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(must(os.ReadFile(root+path)), -1) {
		found = append(found, string(match[1]))
	}
	return found
}

func TestEveryAlertHasATestInWhichItFires(t *testing.T) {
	alerts := submatches(`- alert: (\w+)`, "deploy/cluster.rules.yml")
	tested := submatches(`- alertname: (\w+)\s+eval_time: \w+\s+exp_alerts:`, "deploy/cluster.rules.test.yml")
	if len(alerts) == 0 || !slices.Equal(alerts, tested) {
		t.Errorf("the alerts are %v, and the tests %v", alerts, tested)
	}
}

// dashboardQueries fills in Grafana's variables.
func dashboardQueries() (queries []string) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	check(json.Unmarshal(must(os.ReadFile(root+"deploy/dashboard.json")), &dashboard))
	variables := strings.NewReplacer("$job", "otnode", "$__rate_interval", "1m")
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, variables.Replace(target.Expr))
		}
	}
	// The choice of jobs comes from the labels of this series.
	return append(queries, submatches(`label_values\((\w+), job\)`, "deploy/dashboard.json")...)
}

// prometheus is the URL of a running one.
type prometheus string

// startPrometheus scrapes the pods with the manual's configuration.
func startPrometheus(t *testing.T, p *pods) prometheus {
	config := strings.NewReplacer(
		"deploy/", "image/",
		// The certificates name no pod's address, and all name the service.
		"ca.pem}", "ca.pem, server_name: "+p.set.Name+"}",
		"10.0.0.1", p.addresses["otnode-0"], "10.0.0.2", p.addresses["otnode-1"], "10.0.0.3", p.addresses["otnode-2"],
	).Replace(manualBlock("Monitoring"))
	config += "global: {scrape_interval: 1s, evaluation_interval: 1s}\n"
	check(os.WriteFile(filepath.Join(p.dir, "prometheus.yml"), []byte(config), 0o600))

	free := must(net.Listen("tcp", "127.0.0.1:0"))
	address := free.Addr().String()
	check(free.Close())
	server := exec.CommandContext(t.Context(), "prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", "--web.listen-address="+address)
	server.Dir = p.dir
	check(server.Start())
	t.Cleanup(func() { _ = server.Wait() })
	return prometheus("http://" + address)
}

// gives returns an error unless a query gives some number.
func (p prometheus) gives(query string) error {
	response, err := http.PostForm(string(p)+"/api/v1/query", url.Values{"query": {query}})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	var answer struct {
		Error string
		Data  struct{ Result []struct{ Value [2]any } }
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return err
	}
	for _, series := range answer.Data.Result {
		if series.Value[1] != "NaN" {
			return nil
		}
	}
	return fmt.Errorf("%s gives no number %s", query, answer.Error)
}

func checkMonitoring(t *testing.T, p *pods, write func()) {
	server := startPrometheus(t, p)
	eventually(t, func() error { return server.gives(`count(count_over_time(otnode_nodes[1m]) > 2) == 3`) })
	queries := slices.Concat(
		dashboardQueries(),
		// promtool's tests make up their series, so they would not notice a wrong name.
		submatches(`\b(otnode_\w+(?:\{[^}]*\})?)`, "deploy/cluster.rules.yml"),
		[]string{
			`otnode_tenant_solver_seconds_total{tenant="default"} > 0`,
			`0 < sum(otnode_tenant_disk_bytes{tenant="default"}) < sum(otnode_disk_bytes) < sum(otnode_disk_size_bytes - otnode_disk_free_bytes)`,
			// A healthy cluster raises no alert. The disk of the machine may be nearly full.
			`absent(ALERTS{alertstate="firing", alertname!="OtnodeDiskNearlyFull"})`,
		},
	)
	for _, query := range queries {
		eventually(t, func() error {
			err := server.gives(query)
			if err != nil {
				write() // A latency needs a request between two scrapes.
			}
			return err
		})
	}
	t.Logf("%d queries gave numbers", len(queries))
}
