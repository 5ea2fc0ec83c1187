// Package checker judges a run, simulated or real, from its events alone. It
// takes names and the window's size from package mbrb, and no decisions: it
// knows nothing of quorums or signatures.
//
// A recording is JSON lines: a [Start] event, then the rest. Each member's
// events must keep their order. Members may be interleaved in any way.
//
// A recorder that may be killed at any instant has three duties:
//
//  1. Write [Broadcast], [Sign] and [Send] before the frames leave. Repeating
//     them after a restart is harmless.
//  2. Write each [Deliver] exactly once. After a restart, read the node's log
//     on from the last recorded Pos.
//  3. Write [Restart] first after every start but the first.
//
// A [Run] that is Detailed also follows each message from the moment that it was
// stored.
//
// A slot holds a batch of messages. Record either one Broadcast and one
// Deliver for the batch, with its Count, or one for each message, with its
// Index, and do the same on every member.
package checker
