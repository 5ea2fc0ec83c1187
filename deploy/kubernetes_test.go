//go:build linux

package deploy_test

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

// The cluster has no kubelet, so no pod runs. The test reports the pods' states in its place.
func TestKubernetesAdmitsTheManifestsAndKeepsAQuorum(t *testing.T) {
	testenv.NeedLong(t)
	t.Parallel()
	sh := startControlPlane(t)
	mbrb := testenv.Binary(t)
	sh.run(mbrb, "testnet", "export", "-n", "4", "--format", "kubernetes", "--out", "swarm")
	sh.run("kubectl", "label", "namespace", "default", "pod-security.kubernetes.io/enforce=restricted")
	sh.run("kubectl", "apply", "--validate=strict", "--warnings-as-errors", "-f", "swarm")
	get := func(what, path string) []string {
		return append(append([]string{"kubectl", "get"}, strings.Fields(what)...), "-o", "jsonpath="+path)
	}
	const everyPod = "testnet-node1-0 testnet-node2-0 testnet-node3-0 testnet-node4-0"
	sh.await(everyPod, get("pods", "{.items[*].metadata.name}")...)

	// Each pod has the name, the key and the volume of one member of the swarm file.
	swarm := sh.run(get("configmap testnet", `{.data.swarm\.toml}`)...)
	if exported := readFile(t, filepath.Join(sh.dir, "swarm", "swarm.toml")); swarm != strings.TrimSpace(exported) {
		t.Errorf("the cluster's swarm file is\n%s\nand the exported one\n%s", swarm, exported)
	}
	for pod := range strings.FieldsSeq(everyPod) {
		spec := strings.Fields(sh.run(get("pod "+pod, "{.spec.hostname}.{.spec.subdomain} {..secretName} {..claimName}")...))
		host, secret, claim := spec[0], spec[1], spec[2]
		id := sh.run("sh", "-c", `kubectl get secret "$1" -o 'jsonpath={.data.key}' | base64 -d | "$0" --home "$1" init --import -`, mbrb, secret)
		if member := fmt.Sprintf("id = %q\naddrs = [\"/dns/%s/tcp/4001\"]", id, host); !strings.Contains(swarm, member) {
			t.Errorf("%s is\n%s\nwhich is not in\n%s", pod, member, swarm)
		}
		if got := sh.run(get("pvc "+claim, "{.metadata.name}-0")...); got != pod {
			t.Errorf("%s has the volume of %s", pod, got)
		}
	}

	reportOne := func(i int, ready string) {
		status := fmt.Sprintf(`{"status": {"phase": "Running", "podIP": "192.0.2.%d", "conditions": [{"type": "Ready", "status": %q}]}}`, i+1, ready)
		sh.run("kubectl", "patch", "pod", strings.Fields(everyPod)[i], "--subresource=status", "--patch", status)
	}
	report := func(ready string) {
		for i := range strings.Fields(everyPod) {
			reportOne(i, ready)
		}
	}
	// Cluster DNS serves the endpoints that are marked ready. Members need them to become ready.
	report("False")
	sh.await("true true true true", get("endpointslices -l app.kubernetes.io/name=mbrb", "{..endpoints[*].conditions.ready}")...)
	report("True")
	sh.await("1", get("pdb testnet", "{.status.disruptionsAllowed}")...)

	// A new image restarts nobody, and other keys are refused.
	pods := sh.run(get("pods", "{..metadata.uid}")...)
	sh.run("kubectl", "set", "image", "statefulsets", "-l", "app.kubernetes.io/instance=testnet", "mbrb=localhost/mbrb:next")
	sh.await("2 2 2 2", get("statefulsets", "{..status.observedGeneration}")...)
	if now := sh.run(get("pods", "{..metadata.uid}")...); now != pods {
		t.Errorf("a new image replaced pods: they were %s, and are %s", pods, now)
	}
	sh.run(mbrb, "testnet", "export", "--format", "kubernetes", "--out", "other")
	sh.refuses("field is immutable", "kubectl", "apply", "-f", "other/secrets.yaml")

	// One member may leave, and comes back with the new image. Until it is ready, no other may.
	evict := func(pod string) []string {
		writeFile(t, filepath.Join(sh.dir, "eviction"), fmt.Sprintf(`{"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": %q}}`, pod))
		return []string{"kubectl", "create", "--raw", "/api/v1/namespaces/default/pods/" + pod + "/eviction", "-f", "eviction"}
	}
	sh.run(evict("testnet-node1-0")...)
	sh.await("localhost/mbrb:next", get("pod testnet-node1-0", "{.spec.containers[0].image}")...)
	sh.refuses("disruption budget", evict("testnet-node2-0")...)

	// The manual's update replaces every pod, each only once the one before is ready.
	report("True")
	before := strings.Fields(sh.run(get("pods", "{.items[*].metadata.uid}")...))
	sh.serve("bash", "-c", manualsUpdate(t))
	for i, pod := range strings.Fields(everyPod) {
		sh.await("example.org/mbrb:v1.2.4", get("pod "+pod, "{.spec.containers[0].image}")...)
		if now := sh.run(get("pods", "{.items[*].metadata.uid}")...); !strings.HasSuffix(now, strings.Join(before[i+1:], " ")) {
			t.Fatalf("another pod went before %s was ready", pod)
		}
		reportOne(i, "True")
	}
}

func manualsUpdate(t *testing.T) string {
	block := regexp.MustCompile("(?s)```sh\n(members=.*?)```").FindStringSubmatch(readFile(t, filepath.Join(repositoryRoot, "docs", "deployment.md")))
	if block == nil {
		t.Fatal("docs/deployment.md has no commands for an update")
	}
	return block[1]
}

// startControlPlane returns an isolated shell whose kubectl reaches a new API server and its controllers.
func startControlPlane(t *testing.T) shell {
	for _, program := range []string{"etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "openssl"} {
		testenv.NeedProgram(t, program)
	}
	dir := t.TempDir()
	config := filepath.Join(dir, "kubeconfig")
	sh := shell{t: t, dir: dir, env: []string{"KUBECONFIG=" + config, "KUBECACHEDIR=" + dir}}.isolated()
	sh.run("openssl", "genrsa", "-out", "accounts.key", "2048")
	writeFile(t, filepath.Join(dir, "tokens"), "test,admin,admin,system:masters\n")
	writeFile(t, config, `
apiVersion: v1
kind: Config
clusters: [{name: test, cluster: {server: "https://127.0.0.1:6443", certificate-authority: certs/apiserver.crt}}]
users: [{name: test, user: {token: test}}]
contexts: [{name: test, context: {cluster: test, user: test}}]
current-context: test
`)
	sh.serve("etcd", "--data-dir=etcd")
	sh.serve("kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", "--cert-dir=certs", "--token-auth-file=tokens",
		"--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none",
		"--service-account-issuer=test", "--service-account-key-file=accounts.key", "--service-account-signing-key-file=accounts.key")
	sh.await("ok", "kubectl", "get", "--raw", "/readyz")
	sh.serve("kube-controller-manager", "--kubeconfig="+config, "--leader-elect=false", "--secure-port=0",
		"--controllers=statefulset,disruption,endpointslice,serviceaccount")
	sh.await("serviceaccount/default", "kubectl", "get", "serviceaccount", "default", "-o", "name")
	return sh
}
