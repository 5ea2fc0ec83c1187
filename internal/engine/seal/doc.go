// Package seal carries what one roster may have certified into the next, so that a slot
// has one value whichever roster certifies it.
//
//  1. A member keeps a [Record] of the statements that it has voted for or inherited, among each
//     sender's newest [mbrb.Window] seqs.
//  2. Once the successor is decided it stops voting for good, and signs its record's [Report].
//     That is its seal. It seals only after it has done step 3 for the roster before.
//  3. Before it votes, each member of the next roster takes an [Import] of q seals. It then
//     votes only for what its record allows.
//
// # Why a slot has one value
//
// A certificate and any q seals of its roster share a correct member, who voted before it
// sealed. That member reports the digest, or the sender's signature for a seq so high that the
// slot is below the window. So every correct member of the next roster refuses any other digest
// there. Each of them reports the same in its turn, which carries it through all later rosters.
//
// # Why a correct sender goes on
//
// Everything in a report bears the sender's signature, so a liar's seal cannot make up a
// conflict or raise a window. A correct sender's undelivered slots are in its window, and it signs
// them again unchanged. The exception is a forgotten slot, which nothing proves. A seal that has
// one counts only once the importer has settled that slot itself, so a false one is as good as silence.
//
// Senders here are numbers that mean the same key in every roster, and sealers are places
// in the roster that they seal.
package seal
