package observers

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-msgio"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
)

func (f *Follower) findNeighbours() {
	for pause := firstSearch; wait.Sleep(f.ctx, pause); {
		wanted := dialled - len(slices.DeleteFunc(f.observers(), func(id peer.ID) bool { return !f.dialledByUs(id) }))
		members := slices.DeleteFunc(f.host.Network().Peers(), func(id peer.ID) bool { return !f.isMember(id) })
		if wanted <= 0 || len(members) == 0 {
			pause = min(2*pause, idleSearch)
			continue
		}
		pause = min(2*pause, lastSearch)
		var dials sync.WaitGroup
		for _, info := range f.askNeighbours(members[rand.N(len(members))]) {
			if wanted > 0 && !f.isMember(info.ID) && f.host.Network().Connectedness(info.ID) != network.Connected {
				wanted--
				dials.Go(func() { f.dial(info) })
			}
		}
		dials.Wait()
	}
}

func (f *Follower) dial(info peer.AddrInfo) {
	ctx, cancel := context.WithTimeout(f.ctx, requestTimeout)
	defer cancel()
	f.host.Peerstore().AddAddrs(info.ID, info.Addrs, peerstore.TempAddrTTL)
	if _, err := f.host.Network().DialPeer(ctx, info.ID); err != nil {
		log.Debugw("dial failed", "peer", info.ID, "cause", err)
	}
}

// askNeighbours returns as much of a member's answer as arrives.
func (f *Follower) askNeighbours(member peer.ID) []peer.AddrInfo {
	ctx, cancel := context.WithTimeout(f.ctx, requestTimeout)
	defer cancel()
	stream, err := f.host.NewStream(ctx, member, f.protocol(neighboursProtocol))
	if err != nil {
		return nil
	}
	var addrs []ma.Multiaddr
	reader := msgio.NewVarintReaderSize(stream, maxAddr)
	for range maxNeighbourAddrs {
		data, err := reader.ReadMsg()
		if err != nil {
			break
		}
		if addr, err := ma.NewMultiaddrBytes(data); err == nil {
			addrs = append(addrs, addr)
		}
	}
	infos, _ := peer.AddrInfosFromP2pAddrs(addrs...)
	rand.Shuffle(len(infos), func(i, j int) { infos[i], infos[j] = infos[j], infos[i] })
	return infos
}
