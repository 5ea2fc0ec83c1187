package identity

import "github.com/mbrb-p2p/go-mbrb/internal/engine/wire"

// Files and tickets come from other people, so every size is bounded before it
// is parsed. All are in bytes, except maxAddrs.
const (
	maxSwarmFile  = 32 << 20 // the longest chain, with RSA keys
	maxMemberList = 1 << 20
	maxKeyFile    = 1 << 20 // a Kubo config holds much besides its key
	maxTicket     = 16 << 10
	maxNameBytes  = 128

	// maxAddrs is the number of one peer's addresses in a swarm file or a ticket.
	maxAddrs    = 16
	maxAddrText = 1024
	// maxPeerIDText is checked first, since decoding base58 takes quadratic time.
	maxPeerIDText = 512

	// maxDocuments holds a proof of the largest value, in base64, saved as UTF-16.
	maxDocuments = 64 << 20
	_            = uint64(maxDocuments - wire.MaxValue*4/3*2)
	// maxProofText is the longest message that a proof repeats in readable form.
	maxProofText = 4 << 10
)
