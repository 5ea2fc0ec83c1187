package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

type testnetReport struct {
	Swarm  string        `json:"swarm"`
	Epoch  uint64        `json:"epoch"`
	N      int           `json:"n"`
	T      int           `json:"t"`
	D      int           `json:"d"`
	Quorum int           `json:"quorum"`
	Nodes  []testnetNode `json:"nodes"`

	members []mbrb.Member
}

type testnetNode struct {
	Node   int           `json:"node"`
	Name   string        `json:"name"`
	ID     string        `json:"id"`
	Role   string        `json:"role"` // member or observer, in the newest roster
	Home   string        `json:"home"`
	State  testnet.State `json:"state"`
	PID    int           `json:"pid,omitempty"`
	Memory int64         `json:"memory_bytes,omitempty"`
	Faults []string      `json:"faults"`
	*nodeAnswer
}

// nodeAnswer is what only a running node can tell.
type nodeAnswer struct {
	Addrs         []string `json:"addrs"`
	Connected     int      `json:"connected"`
	QuorumInReach bool     `json:"quorum_in_reach"`
	Delivered     uint64   `json:"delivered"`
	Pending       int      `json:"pending"`

	others int // the members that it could be connected to
}

func newTestnetStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show each node's process, faults, peers and deliveries",
		Example: "  mbrb testnet status --json",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = onTestnet(func(cmd *cobra.Command, net *testnet.Net, _ []string) error {
		return printTestnet(cmd, net, *asJSON)
	})
	return cmd
}

func printTestnet(cmd *cobra.Command, net *testnet.Net, asJSON bool) error {
	report, err := describeTestnet(net)
	if err != nil {
		return err
	}
	askNodes(cmd.Context(), report.Nodes)
	return printTable(cmd, asJSON, report, report.print)
}

func (report testnetReport) print(table io.Writer) {
	fmt.Fprintf(table, "n=%d t=%d d=%d, and a quorum is %d\n", report.N, report.T, report.D, report.Quorum)
	if report.Epoch > 0 || len(report.Nodes) != report.N {
		fmt.Fprintf(table, "roster %d has nodes %s\n", report.Epoch, listNodes(report.members))
	}
	fmt.Fprintln(table, "\nNODE\tSTATE\tPID\tMEMORY\tPEERS\tDELIVERED\tPENDING\tFAULTS")
	for _, node := range report.Nodes {
		pid, memory, answer, faults := "-", "-", "-\t-\t-", "-"
		if node.PID != 0 {
			pid = strconv.Itoa(node.PID)
		}
		if node.Memory != 0 {
			memory = fmt.Sprintf("%d MB", node.Memory/1e6)
		}
		if node.nodeAnswer != nil {
			answer = fmt.Sprintf("%d/%d\t%d\t%d", node.Connected, node.others, node.Delivered, node.Pending)
		}
		if len(node.Faults) > 0 {
			faults = strings.Join(node.Faults, ", ")
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\t%s\n", node.Node, node.State, pid, memory, answer, faults)
	}
}

func describeTestnet(net *testnet.Net) (testnetReport, error) {
	swarm, err := net.Swarm()
	if err != nil {
		return testnetReport{}, err
	}
	faults, err := net.Faults()
	if err != nil {
		return testnetReport{}, err
	}
	identities, err := net.Identities()
	if err != nil {
		return testnetReport{}, err
	}
	roster, err := net.Roster()
	if err != nil {
		return testnetReport{}, err
	}
	p := roster.Params
	report := testnetReport{Swarm: swarm.ID().String(), Epoch: roster.Epoch, N: p.N, T: p.T, D: p.D, Quorum: p.Quorum(), members: roster.Members}
	for _, node := range net.Nodes() {
		role := "observer"
		if slices.Contains(roster.Members, node.Member) {
			role = "member"
		}
		report.Nodes = append(report.Nodes, testnetNode{
			Node: int(node.Member) + 1, Name: node.Name, ID: identities[node.Member].ID.String(), Role: role, Home: node.Home,
			State: node.State, PID: node.PID, Memory: node.Memory, Faults: nameFaults(faults, node.Member),
		})
	}
	return report, nil
}

func nameFaults(faults testnet.Faults, m mbrb.Member) []string {
	names := []string{}
	add := func(name string, members []mbrb.Member) {
		if slices.Contains(members, m) {
			names = append(names, name)
		}
	}
	add("disconnected", faults.Disconnected)
	add("blackholed", faults.Blackholed)
	add("input blackholed", faults.Deaf)
	for i, group := range faults.Partition {
		add(fmt.Sprintf("in group %d", i+1), group)
	}
	return names
}

// askNodes leaves out a node that does not answer in time.
func askNodes(ctx context.Context, nodes []testnetNode) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	var group sync.WaitGroup
	for i, node := range nodes {
		if node.State != testnet.Running {
			continue
		}
		group.Go(func() {
			if s, err := control.NewClient(homedir.At(node.Home)).Status(ctx); err == nil {
				self := s.N - len(s.Peers) // 1 for a member
				nodes[i].nodeAnswer = &nodeAnswer{s.Addrs, s.Reachable - self, s.QuorumInReach, s.Delivered, len(s.Pending), len(s.Peers)}
			}
		})
	}
	group.Wait()
}

// noteDisturbed says what is wrong with the testnet now.
func noteDisturbed(cmd *cobra.Command, net *testnet.Net) error {
	report, err := describeTestnet(net)
	if err != nil {
		return err
	}
	var kinds []string
	numbers := map[string][]string{}
	for _, node := range report.Nodes {
		if node.State != testnet.Running {
			node.Faults = append(node.Faults, string(node.State))
		}
		for _, kind := range node.Faults {
			if numbers[kind] == nil {
				kinds = append(kinds, kind)
			}
			numbers[kind] = append(numbers[kind], strconv.Itoa(node.Node))
		}
	}
	for i, kind := range kinds {
		kinds[i] = strings.Join(numbers[kind], ",") + " " + kind
	}
	if len(kinds) == 0 {
		kinds = []string{"none"}
	}
	notef(cmd, "Faults now: %s.", strings.Join(kinds, "; "))
	return nil
}
