package netns

import (
	"encoding/json"
	"fmt"
	"time"
)

// Link is one direction between a node and the router.
type Link struct{ namespace, device string }

// Uplink carries what a node sends.
func (n Network) Uplink(node int) Link { return Link{n.namespace(node), "eth0"} }

// Downlink carries what a node receives.
func (n Network) Downlink(node int) Link { return Link{n.router(), routerPort(node)} }

// Shape is a token bucket.
type Shape struct {
	BitsPerSecond int64
	BurstBytes    int
	// Latency is the longest that a packet may queue. More packets are dropped.
	Latency time.Duration
}

// Limit gives the link a shape. It needs the program tc.
func (l Link) Limit(shape Shape) error {
	script := fmt.Sprintf("qdisc replace dev %s root tbf rate %dbit burst %d latency %dus\n",
		l.device, shape.BitsPerSecond, shape.BurstBytes, shape.Latency.Microseconds())
	return run(script, "tc", "-netns", l.namespace, "-batch", "-")
}

// Lose makes the router drop a share of all packets at random.
func (n Network) Lose(share float64) error {
	const scale = 1_000_000
	rules := fmt.Sprintf("add table ip mbrbloss\nadd chain ip mbrbloss links { type filter hook forward priority 1; }\n"+
		"add rule ip mbrbloss links numgen random mod %d < %.0f drop\n", scale, share*scale)
	return run(rules, "ip", "netns", "exec", n.router(), "nft", "-f", "-")
}

// Traffic is what the kernel has counted on a link since it was limited.
type Traffic struct {
	// Bytes were sent. They include the packets' headers.
	Bytes int64 `json:"bytes"`
	// Drops are packets that found the queue full.
	Drops int64 `json:"drops"`
}

// Traffic fails unless the link is limited.
func (l Link) Traffic() (Traffic, error) {
	output, err := outputOf("", "tc", "-netns", l.namespace, "-statistics", "-json", "qdisc", "show", "dev", l.device)
	if err != nil {
		return Traffic{}, err
	}
	var qdiscs []struct {
		Kind string `json:"kind"`
		Traffic
	}
	if err := json.Unmarshal(output, &qdiscs); err != nil {
		return Traffic{}, fmt.Errorf("reading the statistics of tc: %w", err)
	}
	for _, qdisc := range qdiscs {
		if qdisc.Kind == "tbf" {
			return qdisc.Traffic, nil
		}
	}
	return Traffic{}, fmt.Errorf("%s in %s is not limited", l.device, l.namespace)
}
