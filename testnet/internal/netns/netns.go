// Package netns gives each node a network namespace. The nodes meet in one
// more namespace, a router, where nftables drops their packets. The machine's
// own network is never touched.
package netns

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/process"
)

const (
	gateway = "10.77.255.254"
	// registry is where iproute2 keeps named namespaces.
	registry = "/var/run/netns"
	hint     = "use the process backend, which needs neither root nor tools"
)

// Network is the common start of the names of one testnet's namespaces.
type Network string

var namePattern = regexp.MustCompile(`^mbrb-[a-z2-7]{10}$`)

// NewNetwork picks a name that no other testnet has.
func NewNetwork() Network { return Network("mbrb-" + strings.ToLower(rand.Text()[:10])) }

// Valid reports whether NewNetwork could have picked this name.
func (n Network) Valid() bool { return namePattern.MatchString(string(n)) }

// Check says what this machine or user lacks to make a Network.
func Check() error {
	if runtime.GOOS != "linux" {
		return fmt.Errorf("network namespaces need Linux; %s", hint)
	}
	var missing []string
	if os.Geteuid() != 0 {
		missing = append(missing, "root (CAP_SYS_ADMIN and CAP_NET_ADMIN)")
	}
	for _, tool := range [][2]string{{"ip", "iproute2"}, {"nft", "nftables"}} {
		if _, err := exec.LookPath(tool[0]); err != nil {
			missing = append(missing, fmt.Sprintf("the program %s (package %s)", tool[0], tool[1]))
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("network namespaces need %s; or %s", strings.Join(missing, " and "), hint)
	}
	return nil
}

// Address is the IP address of a node, counted from 0.
func Address(node int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 77, byte(node / 250), byte(node%250 + 1)})
}

// Enter returns the command line that runs argv in a node's namespace, as the
// same process.
func (n Network) Enter(node int, argv ...string) []string {
	return append([]string{"ip", "netns", "exec", n.namespace(node)}, argv...)
}

func (n Network) namespace(node int) string { return fmt.Sprintf("%s-node%d", n, node+1) }
func (n Network) router() string            { return string(n) + "-router" }

// routerPort is the router's end of a node's link.
func routerPort(node int) string { return fmt.Sprintf("node%d", node+1) }

// Create makes the namespaces. After a failure, Remove clears what was made.
func (n Network) Create(nodes int) error {
	if err := run("", "ip", "netns", "add", n.router()); err != nil {
		return fmt.Errorf("making network namespaces needs CAP_SYS_ADMIN and CAP_NET_ADMIN: %w; or %s", err, hint)
	}
	if err := n.Attach(0, nodes); err != nil {
		return err
	}
	if err := run("1", "ip", "netns", "exec", n.router(), "tee", "/proc/sys/net/ipv4/ip_forward"); err != nil {
		return err
	}
	// A kernel without nftables should fail now, not at the first fault.
	return n.Drop(nodes, func(_, _ mbrb.Member) bool { return false })
}

// Attach makes the namespaces of count nodes from first on, and links them to
// the router.
func (n Network) Attach(first, count int) error {
	var namespaces, links strings.Builder
	for node := first; node < first+count; node++ {
		fmt.Fprintf(&namespaces, "netns add %s\n", n.namespace(node))
		fmt.Fprintf(&links, "link add name %[1]s type veth peer name eth0 netns %[2]s\n"+
			"address add %[3]s/32 dev %[1]s\nlink set %[1]s up\nroute add %[4]s/32 dev %[1]s\n",
			routerPort(node), n.namespace(node), gateway, Address(node))
	}
	if err := run(namespaces.String(), "ip", "-batch", "-"); err != nil {
		return err
	}
	if err := run(links.String(), "ip", "-netns", n.router(), "-batch", "-"); err != nil {
		return err
	}
	for node := first; node < first+count; node++ {
		script := fmt.Sprintf("link set lo up\naddress add %s/32 dev eth0\nlink set eth0 up\n"+
			"route add %[2]s/32 dev eth0\nroute add 10.77.0.0/16 via %[2]s\n", Address(node), gateway)
		if err := run(script, "ip", "-netns", n.namespace(node), "-batch", "-"); err != nil {
			return err
		}
	}
	return nil
}

// Drop makes the router drop exactly the packets between the nodes for which
// cut is true. The rules change in one atomic step.
func (n Network) Drop(nodes int, cut func(from, to mbrb.Member) bool) error {
	var rules strings.Builder
	rules.WriteString("add table ip mbrb\nflush table ip mbrb\n" +
		"add chain ip mbrb links { type filter hook forward priority 0; }\n")
	for from := range nodes {
		var targets []string
		for to := range nodes {
			if from != to && cut(mbrb.Member(from), mbrb.Member(to)) {
				targets = append(targets, Address(to).String())
			}
		}
		if len(targets) > 0 {
			fmt.Fprintf(&rules, "add rule ip mbrb links ip saddr %s ip daddr { %s } drop\n", Address(from), strings.Join(targets, ", "))
		}
	}
	return run(rules.String(), "ip", "netns", "exec", n.router(), "nft", "-f", "-")
}

// Remove deletes those of the namespaces that exist.
func (n Network) Remove() error {
	paths, err := filepath.Glob(filepath.Join(registry, string(n)+"-*"))
	if err != nil || len(paths) == 0 {
		return err
	}
	var script strings.Builder
	for _, path := range paths {
		fmt.Fprintf(&script, "netns delete %s\n", filepath.Base(path))
	}
	return run(script.String(), "ip", "-force", "-batch", "-")
}

func run(input string, argv ...string) error {
	_, err := outputOf(input, argv...)
	return err
}

func outputOf(input string, argv ...string) ([]byte, error) {
	command := exec.Command(argv[0], argv[1:]...)
	command.Stdin = strings.NewReader(input)
	process.IgnoreInterrupts(command)
	output, err := command.CombinedOutput()
	if err == nil {
		return output, nil
	}
	if line, _, _ := bytes.Cut(bytes.TrimSpace(output), []byte("\n")); len(line) > 0 {
		err = errors.New(string(line))
	}
	return nil, fmt.Errorf("%s: %w", strings.Join(argv, " "), err)
}
