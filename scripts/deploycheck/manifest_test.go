// Package deploycheck tests the files in deploy/ that no other check runs: the
// Kubernetes manifest, the alert rules and the dashboard. .ci/deploy runs it.
package deploycheck

import (
	"bufio"
	"errors"
	"io"
	"os"
	"slices"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/yaml"
)

const (
	root     = "../../"
	manifest = root + "deploy/kubernetes.yaml"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// objects returns a file's objects of one type. It decodes every object as the API
// server does under strict validation, so an unknown kind or field is an error.
func objects[T runtime.Object](path string) (found []T) {
	scheme := runtime.NewScheme()
	check(errors.Join(core.AddToScheme(scheme), apps.AddToScheme(scheme), policy.AddToScheme(scheme)))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	file := must(os.Open(path))
	defer file.Close()
	documents := yaml.NewYAMLReader(bufio.NewReader(file))
	for {
		document, err := documents.Read()
		if errors.Is(err, io.EOF) {
			return found
		}
		object, _, err := decoder.Decode(must(document, err), nil, nil)
		if wanted, ok := must(object, err).(T); ok {
			found = append(found, wanted)
		}
	}
}

func TestTheObjectsOfTheManifestFitTogether(t *testing.T) {
	set := objects[*apps.StatefulSet](manifest)[0].Spec
	budget := objects[*policy.PodDisruptionBudget](manifest)[0].Spec
	pod := set.Template
	apart := pod.Spec.Affinity.PodAntiAffinity.RequiredDuringSchedulingIgnoredDuringExecution[0]
	selectors := []*meta.LabelSelector{set.Selector, budget.Selector, apart.LabelSelector}
	nodesCanMeet := false
	for _, service := range objects[*core.Service](manifest) {
		selectors = append(selectors, &meta.LabelSelector{MatchLabels: service.Spec.Selector})
		if service.Name == set.ServiceName {
			nodesCanMeet = service.Spec.ClusterIP == core.ClusterIPNone && service.Spec.PublishNotReadyAddresses
		}
		for _, port := range service.Spec.Ports {
			if !slices.Contains(pod.Spec.Containers[0].Ports, core.ContainerPort{Name: port.Name, ContainerPort: port.Port}) {
				t.Errorf("the pods lack the port %s of the service %s", port.Name, service.Name)
			}
		}
	}
	for _, selector := range selectors {
		if s := must(meta.LabelSelectorAsSelector(selector)); s.Empty() || !s.Matches(labels.Set(pod.Labels)) {
			t.Errorf("%v does not select just the pods", selector)
		}
	}
	if !nodesCanMeet || set.PodManagementPolicy != apps.ParallelPodManagement {
		t.Error("no node is ready until all have met, so they must start together, and have names before they are ready")
	}
	if 2*budget.MaxUnavailable.IntVal >= *set.Replicas {
		t.Error("the disruption budget lets the majority go")
	}
}
