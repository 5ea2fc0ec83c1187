//go:build linux

package deploy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

func TestFourContainersDeliverAndARecreatedOneCatchesUp(t *testing.T) {
	testenv.NeedLong(t)
	testenv.NeedProgram(t, "docker-compose")
	t.Parallel()
	sh := startPodman(t)
	// The build may have to download modules, so it runs outside the namespace.
	shell{t: t, dir: repositoryRoot, env: sh.env}.run("make", "image", "ENGINE=podman")
	// The strictest umask must not keep the containers' user from its files.
	sh.run("sh", "-c", `umask 077 && "$0" testnet export -n 4 --format compose --out .`, testenv.Binary(t))
	t.Cleanup(func() {
		if t.Failed() {
			logs, err := sh.try("docker-compose", "logs", "--tail", "30")
			t.Log(logs, err)
		}
	})
	on := func(node string, args ...string) []string {
		return slices.Concat([]string{"docker-compose", "exec", "-T", node, "mbrb"}, args)
	}
	inspect := func(node, format string) string {
		return sh.run("podman", "inspect", "--format", format, "testnet-"+node)
	}
	expectLog := func(node string, want ...string) {
		t.Helper()
		sh.await(strings.Join(want, ""), on(node, "listen", "--from", "1", "--no-follow", "--raw")...)
	}
	const address = "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}"
	all := []string{"node1", "node2", "node3", "node4"}

	// The first member runs before the others' names resolve.
	sh.run("docker-compose", "up", "--detach", "node1")
	testenv.Wait(t, "node1 to miss its peers", func() bool {
		status, _ := sh.try(on("node1", "status")...)
		return strings.Contains(status, "does not resolve")
	})
	_, _ = sh.try("podman", "healthcheck", "run", "testnet-node1") // its verdict is in the next line
	if health := inspect("node1", "{{json .State}}"); !strings.Contains(health, "no quorum") {
		t.Errorf("the health check of a lone member: %s", health)
	}
	sh.run("docker-compose", "up", "--detach")
	sh.run(on("node1", "broadcast", "before", "--timeout", testenv.Patience.String())...)
	for _, node := range all {
		expectLog(node, "before")
		sh.await("", "podman", "healthcheck", "run", "testnet-"+node)
		checkConfinement(t, inspect(node, "{{.State.Pid}}"))
	}
	sh.refuses("container name", "docker-compose", "up", "--detach", "--scale", "node4=2")

	// It dies without warning, and misses a broadcast.
	id, oldAddress := sh.run(on("node4", "id")...), inspect("node4", address)
	sh.run("podman", "rm", "--force", "--time", "0", "testnet-node4")
	sh.run(on("node1", "broadcast", "meanwhile", "--timeout", testenv.Patience.String())...)
	for _, node := range all[:3] {
		expectLog(node, "before", "meanwhile")
	}
	sh.run("docker-compose", "up", "--detach", "node4")
	expectLog("node4", "before", "meanwhile")
	if got := sh.run(on("node4", "id")...); got != id {
		t.Errorf("node4 was %s, and is now %s", id, got)
	}
	if inspect("node4", address) == oldAddress {
		t.Errorf("node4 is at %s again, so this tests no change of address", oldAddress)
	}
	sh.run(on("node4", "broadcast", "after", "--timeout", testenv.Patience.String())...)
	expectLog("node1", "before", "meanwhile", "after")

	// A process 1 that ignored SIGTERM would be killed after the timeout, with status 137.
	sh.run("docker-compose", "stop", "--timeout", "10")
	for _, node := range all {
		if status := inspect(node, "{{.State.ExitCode}}"); status != "0" {
			t.Errorf("%s stopped with status %s", node, status)
		}
	}

	// With no peer running, what a new container knows can only come from its volume.
	sh.run("docker-compose", "down")
	sh.run("docker-compose", "up", "--detach", "node4")
	expectLog("node4", "before", "meanwhile", "after")
}

// checkConfinement looks at a container's process from outside.
func checkConfinement(t *testing.T, pid string) {
	t.Helper()
	status := readFile(t, "/proc/"+pid+"/status")
	for _, want := range []string{"Name:\tmbrb\n", "Uid:\t65532\t", "NSpid:\t" + pid + "\t1\n", "CapBnd:\t0000000000000000\n"} {
		if !strings.Contains(status, want) {
			t.Errorf("no %q in\n%s", want, status)
		}
	}
	for route := range strings.Lines(readFile(t, "/proc/"+pid+"/net/route")) {
		if destination := strings.Fields(route)[1]; destination == "00000000" {
			t.Errorf("the container has a default route: %s", route)
		}
	}
}

// startPodman returns an isolated shell in an empty folder. Its podman and Compose share an engine
// that has none of the machine's images, volumes or networks.
func startPodman(t *testing.T) shell {
	testenv.NeedProgram(t, "podman")
	testenv.NeedProgram(t, "runc")
	sh := shell{t: t, dir: t.TempDir()}.isolated()
	// The test's own folder is too long for a socket.
	state, err := os.MkdirTemp("", "mbrb")
	if err != nil {
		t.Fatal(err)
	}
	// The low limits and the plain driver also work where this machine is itself a container.
	writeFile(t, filepath.Join(state, "containers.conf"), fmt.Sprintf(`
containers.default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
engine = {runtime = "runc", cgroup_manager = "cgroupfs", events_logger = "file", tmp_dir = "%[1]s/tmp"}
network = {network_backend = "netavark", network_config_dir = "%[1]s/networks"}
`, state))
	writeFile(t, filepath.Join(state, "storage.conf"), fmt.Sprintf(`
storage = {driver = "vfs", graphroot = "%[1]s/graph", runroot = "%[1]s/run"}
`, state))
	socket := "unix://" + state + "/socket"
	sh.env = []string{
		"CONTAINERS_CONF=" + state + "/containers.conf", "CONTAINERS_STORAGE_CONF=" + state + "/storage.conf",
		"DOCKER_HOST=" + socket, "DOCKER_CONTEXT=", "DOCKER_CONFIG=" + state,
	}
	t.Cleanup(func() {
		sh.run("podman", "rm", "--all", "--force", "--time", "0")
		if err := os.RemoveAll(state); err != nil {
			t.Error(err)
		}
	})
	sh.serve("podman", "system", "service", "--time", "0", socket)
	sh.await("", "podman", "--url", socket, "ps", "--quiet")
	return sh
}
