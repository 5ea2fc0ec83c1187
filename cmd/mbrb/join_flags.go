package main

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mbrb-p2p/go-mbrb/internal/base/addrhint"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// joinFlags are the flags that a home remembers.
type joinFlags struct {
	set                     *pflag.FlagSet
	node                    p2p.Config
	listen, announce, peers []string
	retainBytes, metrics    string
}

func addJoinFlags(cmd *cobra.Command) *joinFlags {
	f := &joinFlags{set: pflag.NewFlagSet("join", pflag.ContinueOnError)}
	f.set.StringSliceVar(&f.listen, "listen", nil, "listen on this multiaddr `ADDR`; repeatable (default TCP and QUIC on every interface)")
	f.set.StringSliceVar(&f.peers, "peer", nil, "also dial this `ADDR`, which ends in /p2p/ID; repeatable")
	f.set.StringSliceVar(&f.announce, "announce", nil, "tell peers this `ADDR` in place of those listened on; repeatable")
	f.set.BoolVar(&f.node.MDNS, "mdns", false, "also look for peers on the local network")
	f.set.BoolVar(&f.node.MembersOnly, "members-only", false, "refuse everyone but members, so that observers cannot read")
	f.set.StringVar((*string)(&f.node.Mode), "mode", string(p2p.ModeFull), "the `MODE`: full, or paper for Algorithm 1 alone, with no repair")
	f.set.StringVar((*string)(&f.node.Order), "order", "", "log in this `ORDER`: sender (the default in full mode) or arrival")
	f.set.StringVar(&f.retainBytes, "retain-bytes", formatSize(p2p.DefaultRetentionBytes), "keep this `SIZE` of each sender's messages")
	durationFlag(f.set, &f.node.Retention.Age, "retain-age", 0, "drop messages older than this `AGE`, such as 30d (default never)")
	f.set.StringVar(&f.metrics, "metrics", "", "serve Prometheus /metrics and /health on `HOST:PORT`")
	cmd.Flags().AddFlagSet(f.set)
	completeFlag(cmd, "mode", string(p2p.ModeFull), string(p2p.ModePaper))
	completeFlag(cmd, "order", string(p2p.OrderSender), string(p2p.OrderArrival))
	return f
}

// given returns the flags that were set, as restore takes them.
func (f *joinFlags) given() map[string][]string {
	given := map[string][]string{}
	f.set.VisitAll(func(flag *pflag.Flag) {
		if list, ok := flag.Value.(pflag.SliceValue); ok && flag.Changed {
			given[flag.Name] = list.GetSlice()
		} else if flag.Changed {
			given[flag.Name] = []string{flag.Value.String()}
		}
	})
	return given
}

// restore sets the flags of the last run that were not given anew.
func (f *joinFlags) restore(last map[string][]string) error {
	var restored []string
	given := f.given()
	for _, name := range slices.Sorted(maps.Keys(last)) {
		if _, anew := given[name]; anew {
			continue
		}
		for _, value := range last[name] {
			if err := f.set.Set(name, value); err != nil {
				return fmt.Errorf("a flag of the last run: %w; give `mbrb join` the swarm file to start afresh", err)
			}
			restored = append(restored, "--"+name+"="+value)
		}
	}
	if len(restored) > 0 {
		log.Info("as last time: " + strings.Join(restored, " "))
	}
	return nil
}

func (f *joinFlags) addPeers(peers []peer.AddrInfo) (err error) {
	for _, info := range peers {
		for _, addr := range info.Addrs {
			err = errors.Join(err, f.set.Set("peer", addr.String()+"/p2p/"+info.ID.String()))
		}
	}
	return err
}

// apply checks the flags and puts them in config.
func (f *joinFlags) apply(config *control.Config) (err error) {
	node := f.node
	node.Swarm = config.Node.Swarm
	switch {
	case node.Mode != p2p.ModeFull && node.Mode != p2p.ModePaper:
		return fmt.Errorf("--mode %s is not full or paper", textfile.Quote(string(node.Mode)))
	case node.Order != "" && node.Order != p2p.OrderSender && node.Order != p2p.OrderArrival:
		return fmt.Errorf("--order %s is not sender or arrival", textfile.Quote(string(node.Order)))
	case node.Mode == p2p.ModePaper && node.Order == p2p.OrderSender:
		return errors.New("--order sender needs full mode, since --mode paper never repairs a missed message")
	case node.Retention.Age < 0:
		return fmt.Errorf("--retain-age %s is negative, and 0 means any age", node.Retention.Age)
	}
	if node.Listen, err = parseAddrs("listen", f.listen, false); err != nil {
		return err
	}
	if node.Announce, err = parseAddrs("announce", f.announce, false); err != nil {
		return err
	}
	peers, err := parseAddrs("peer", f.peers, true)
	if err != nil {
		return err
	}
	if node.Peers, err = peer.AddrInfosFromP2pAddrs(peers...); err != nil {
		return err
	}
	if node.Retention.Bytes, err = parseSize(f.retainBytes); err != nil {
		return fmt.Errorf("--retain-bytes: %w", err)
	}
	if _, _, err := net.SplitHostPort(f.metrics); f.metrics != "" && err != nil {
		return fmt.Errorf("--metrics %s is not HOST:PORT; one looks like 127.0.0.1:9090", textfile.Quote(f.metrics))
	}
	config.Node, config.Metrics, config.Flags = node, f.metrics, f.given()
	return nil
}

// parseAddrs reads a flag's multiaddrs. They must end in /p2p/ID if needID is
// set, and otherwise lose any that they have.
func parseAddrs(flag string, texts []string, needID bool) (addrs []ma.Multiaddr, err error) {
	for _, text := range texts {
		addr, err := ma.NewMultiaddr(strings.TrimSpace(text))
		place, id := peer.SplitAddr(addr)
		switch {
		case needID && addrhint.OfPeer(text) != "":
			return nil, fmt.Errorf("--%s %s is not a multiaddr; write it as %s", flag, textfile.Quote(text), addrhint.OfPeer(text))
		case needID && (err != nil || len(place) == 0 || id == ""):
			return nil, fmt.Errorf("--%s %s is not a multiaddr that ends in /p2p/ID; `mbrb status` on that peer prints one", flag, textfile.Quote(text))
		case err != nil || len(place) < 2:
			return nil, fmt.Errorf("--%s %s is not a multiaddr with a port; %s", flag, textfile.Quote(text), addrhint.Advice(text))
		case !needID:
			addr = place
		}
		addrs = append(addrs, addr)
	}
	return addrs, nil
}
