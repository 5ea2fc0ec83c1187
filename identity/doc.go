// Package identity says who is in a swarm and what they signed.
//
// A member's libp2p key is also its signing key. A [Swarm] fixes the members,
// t and d, and its [SwarmID] goes into every signed statement, so a signature
// means nothing in another swarm or another protocol. A [Proof] and a piece of
// [Evidence] can be checked by anyone who has the swarm file, and a [Ticket]
// tells a newcomer where to get it.
//
// docs/formats.md gives the bytes of each format.
package identity
