// Package seal carries what one roster may have certified into the next, so that a slot
// has one value whichever roster certifies it.
//
//  1. A member keeps a [Record] of the statements that it has voted for or inherited, among each
//     sender's newest [mbrb.Window] seqs.
//  2. Once the successor is decided it stops voting for good, and signs its record's [Report].
//     That is its seal. It seals only after it has done step 3 for the roster before.
//  3. Before it votes, each member of the next roster inherits an [Import] of q seals. It then
//     votes only for what its record allows.
//
// A store that is older than its record has lost some of its votes. Its report then has a floor for
// that sender, up to which it may have voted for anything. Only the first roster has such stores, and
// floors are not inherited. Instead the members of every later roster also import q seals of the first,
// and [Record.Heed] them. They vote for a slot only if q of those seals have their floor below it.
//
// # Why a slot has one value
//
// A certificate and those q seals share a correct member, who voted before it sealed. That member
// reports the digest, or the sender's signature for a seq so high that the slot is below the
// window. So every correct member of the next roster refuses any other digest there. Each of them
// reports the same in its turn, which carries it through all later rosters. For a certificate of the
// first roster, the shared member may report a floor, and every later member has its own q seals.
//
// # Why a correct sender goes on
//
// Every entry bears the sender's signature, so a liar's seal cannot make up a conflict or raise a
// window. A correct sender's undelivered slots are in its window, and it signs them again unchanged.
//
// Nothing proves a floor, but a false one stops mattering once the correct members' seals are in. Until
// then it holds up that sender, as the liar's silence would have held up all.
//
// # What the caller must do
//
//   - Sync each entry before its vote leaves, own broadcasts included, and the end of voting
//     before the seal leaves.
//   - Sign a seal together with the ID of the roster that it seals, under a tag of its own.
//   - Bound a seal's size, and check its signature, its senders and each entry's signature.
//   - Keep seals, and pass them on. Go on importing after the first q.
//   - Deliver a certificate of an earlier roster if the import [Record.LeavesRoomFor] it. By the
//     argument above, it does for every one that was made before the seals. Each seal also passes on
//     where the senders stood at the [End] of each earlier roster, so that none can grow later.
//
// Package succession is that caller. Senders here are seats, and sealers are places in the roster
// that they seal.
package seal
