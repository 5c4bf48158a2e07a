package deploycheck

import (
	"crypto/tls"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
)

var otnode = flag.String("otnode", "", "the absolute `PATH` of a static otnode binary")

// pods stands in for Kubernetes. It runs the pods of a StatefulSet as Docker containers.
type pods struct {
	t       *testing.T
	set     *apps.StatefulSet
	secrets map[string]*core.Secret
	// dir holds the certificates and the volumes.
	dir string
	// name is that of the image and the network, and subnet the start of each address.
	name, subnet string
	// addresses holds each pod's, and started counts those given out.
	addresses map[string]string
	started   int
}

func (p *pods) run(program string, arguments ...string) string {
	p.t.Helper()
	command := exec.Command(program, arguments...)
	command.Dir = p.dir
	command.Env = append(os.Environ(), "PATH="+filepath.Join(p.dir, "image")+":"+os.Getenv("PATH"))
	out, err := command.CombinedOutput()
	if err != nil {
		p.t.Fatalf("%s %q: %v\n%s", program, arguments, err, out)
	}
	return string(out)
}

// manualBlock returns the first block of code under a heading of docs/deploy.md.
func manualBlock(heading string) string {
	page := must(os.ReadFile(root + "docs/deploy.md"))
	return string(regexp.MustCompile("(?s)## " + heading + "\n.*?```\\w+\n(.*?)```").FindSubmatch(page)[1])
}

// startPods makes the image, and the secrets as the manual does, and starts every pod.
func startPods(t *testing.T) *pods {
	p := &pods{
		t: t, set: objects[*apps.StatefulSet](manifest)[0], secrets: map[string]*core.Secret{}, dir: t.TempDir(),
		name: fmt.Sprint("otnode-check-", os.Getpid()), subnet: fmt.Sprintf("10.213.%d.", rand.N(256)), addresses: map[string]string{},
	}
	p.run("cp", "-r", must(filepath.Abs(root+"deploy")), "image")
	p.run("cp", *otnode, "image/otnode")
	p.run("docker", "build", "--tag", p.name, "image")
	t.Cleanup(func() { p.run("docker", "image", "rm", p.name) })
	p.run("docker", "network", "create", "--subnet", p.subnet+"0/24", p.name)
	t.Cleanup(func() { p.run("docker", "network", "rm", p.name) })

	p.run("bash", "-euc", manualBlock("Kubernetes"))
	for _, secret := range objects[*core.Secret](filepath.Join(p.dir, "secrets.yaml")) {
		p.secrets[secret.Name] = secret
	}
	t.Cleanup(func() {
		for pod := range p.addresses {
			p.stop(pod)
		}
	})
	for _, pod := range p.names() {
		p.start(pod)
	}
	return p
}

func (p *pods) names() (names []string) {
	for i := range *p.set.Spec.Replicas {
		names = append(names, fmt.Sprint(p.set.Name, "-", i))
	}
	return names
}

// start gives the pod an address that none has had, as Kubernetes does.
func (p *pods) start(pod string) {
	spec := p.set.Spec.Template.Spec
	container, security := spec.Containers[0], spec.SecurityContext
	p.started++
	address := fmt.Sprint(p.subnet, 10+p.started)
	arguments := []string{
		"run", "--detach", "--name", p.name + pod, "--network", p.name, "--ip", address,
		"--network-alias", p.set.Spec.ServiceName, "--network-alias", pod + "." + p.set.Spec.ServiceName,
		"--dns", "127.0.0.1", // No other name is asked of an outside server.
		"--user", fmt.Sprint(*security.RunAsUser, ":", *security.RunAsGroup), "--group-add", fmt.Sprint(*security.FSGroup),
		"--memory", fmt.Sprint(container.Resources.Limits.Memory().Value()),
		"--stop-timeout", fmt.Sprint(*spec.TerminationGracePeriodSeconds),
		"--cap-drop", string(container.SecurityContext.Capabilities.Drop[0]),
		fmt.Sprint("--read-only=", *container.SecurityContext.ReadOnlyRootFilesystem),
	}
	for _, mount := range container.VolumeMounts {
		arguments = append(arguments, "--mount", fmt.Sprintf("type=bind,source=%s,target=%s,readonly=%v", p.volume(pod, mount.Name), mount.MountPath, mount.ReadOnly))
	}
	arguments = append(arguments, p.name)
	fields := map[string]string{"metadata.name": pod, "status.podIP": address}
	for _, argument := range container.Args {
		for _, variable := range container.Env {
			argument = strings.ReplaceAll(argument, "$("+variable.Name+")", fields[variable.ValueFrom.FieldRef.FieldPath])
		}
		arguments = append(arguments, argument)
	}
	p.run("docker", arguments...)
	p.addresses[pod] = address
}

// volume returns the folder of a pod's volume, which belongs to root and the pod's fsGroup.
func (p *pods) volume(pod, name string) string {
	spec := p.set.Spec.Template.Spec
	dir := filepath.Join(p.dir, pod, name)
	if _, err := os.Stat(dir); err == nil {
		return dir
	}
	check(os.MkdirAll(dir, 0o755))
	write := func(path string, content []byte, mode *int32) {
		check(os.MkdirAll(filepath.Dir(filepath.Join(dir, path)), 0o755))
		check(os.WriteFile(filepath.Join(dir, path), content, fs.FileMode(*mode)))
	}
	switch i := slices.IndexFunc(spec.Volumes, func(v core.Volume) bool { return v.Name == name }); {
	case name == p.set.Spec.VolumeClaimTemplates[0].Name:
		check(os.Chmod(dir, 0o775))
	case spec.Volumes[i].Secret != nil:
		for key, content := range p.secrets[spec.Volumes[i].Secret.SecretName].Data {
			write(key, content, spec.Volumes[i].Secret.DefaultMode)
		}
	default:
		for _, source := range spec.Volumes[i].Projected.Sources {
			for _, item := range source.Secret.Items {
				write(item.Path, p.secrets[source.Secret.Name].Data[item.Key], spec.Volumes[i].Projected.DefaultMode)
			}
		}
	}
	p.run("chgrp", "-R", fmt.Sprint(*spec.SecurityContext.FSGroup), dir)
	return dir
}

func (p *pods) stop(pod string) {
	p.run("docker", "stop", p.name+pod)
	if p.t.Failed() {
		p.t.Logf("%s:\n%s", pod, p.run("docker", "logs", "--tail", "20", p.name+pod))
	}
	p.run("docker", "rm", p.name+pod)
	delete(p.addresses, pod)
}

// kubelet checks no certificate, and sends no token.
var kubelet = &http.Client{
	Timeout:   5 * time.Second,
	Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true},
}

func (p *pods) probe(pod string, probe *core.Probe) error {
	get, ports := probe.HTTPGet, p.set.Spec.Template.Spec.Containers[0].Ports
	port := ports[slices.IndexFunc(ports, func(port core.ContainerPort) bool { return port.Name == get.Port.StrVal })]
	response, err := kubelet.Get(fmt.Sprintf("%s://%s:%d%s", get.Scheme, p.addresses[pod], port.ContainerPort, get.Path))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s of %s gives %s", get.Path, pod, response.Status)
	}
	return nil
}

func (p *pods) awaitReady() {
	p.t.Helper()
	container := p.set.Spec.Template.Spec.Containers[0]
	for pod := range p.addresses {
		for _, probe := range []*core.Probe{container.StartupProbe, container.LivenessProbe, container.ReadinessProbe} {
			eventually(p.t, func() error { return p.probe(pod, probe) })
		}
	}
}

// client runs the command line in the first pod, which reaches the last by its name.
func (p *pods) client(input string, arguments ...string) string {
	p.t.Helper()
	names := p.names()
	words := []string{
		"docker", "exec", "--interactive", "--env", "OTNODE_CA_FILE=/certs/" + names[0] + "/ca.crt",
		"--env", "OTNODE_TOKEN=" + strings.TrimSpace(string(p.secrets["otnode-tokens"].Data["admin"])),
		"--env", fmt.Sprintf("OTNODE_SERVER=https://%s.%s:7400", names[len(names)-1], p.set.Spec.ServiceName),
		p.name + names[0], "/otnode", "--json",
	}
	return p.run("bash", slices.Concat([]string{"-c", `"$@" <<< "$0"`, input}, words, arguments)...)
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	deadline := time.Now().Add(2 * time.Minute)
	for err := try(); err != nil; err = try() {
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(200 * time.Millisecond)
	}
}

func TestThePodsOfTheManifest(t *testing.T) {
	p := startPods(t)
	p.awaitReady()
	p.client(`{"sources": [{"position": [0]}], "targets": [{"position": [10]}]}`, "instance", "create", "check", "--problem", "-")
	version := 1
	write := func() {
		version++
		got := p.client(`{"op": "move", "side": "source", "id": "0", "position": [2]}`, "instance", "update", "check", "-")
		if !strings.Contains(got, fmt.Sprintf(`"version":%d,"status":"optimal","cost":64`, version)) {
			t.Fatalf("want version %d: %s", version, got)
		}
	}
	checkMonitoring(t, p, write)

	t.Log("a rolling update")
	for _, pod := range slices.Backward(p.names()) {
		p.stop(pod)
		p.start(pod)
		p.awaitReady()
		write()
	}

	t.Log("every pod is replaced at once")
	for _, pod := range p.names() {
		p.stop(pod)
	}
	container, first := p.set.Spec.Template.Spec.Containers[0], p.names()[0]
	p.start(first)
	eventually(t, func() error { return p.probe(first, container.LivenessProbe) })
	if p.probe(first, container.ReadinessProbe) == nil {
		t.Error("a pod is ready without a majority")
	}
	for _, pod := range p.names()[1:] {
		p.start(pod)
	}
	p.awaitReady()
	write()
}
