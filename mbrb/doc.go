// Package mbrb is Algorithm 1 of Albouy, Frey, Raynal and Taïani,
// "Asynchronous Byzantine Reliable Broadcast With a Message Adversary", for
// any number of broadcasts.
//
// A [Process] is a state machine with no sockets, clock, goroutines or disk.
// A BUNDLE goes in through [Verify] and [Process.Receive], and [Effects] come
// out. The guarantees hold if the caller does this with each Effects:
//
//  1. Write Vote, Delivery, Evicted and the sender's [Process.Top] to disk in
//     one atomic step.
//  2. Report the delivery through [History] from the next call on.
//  3. Only once that step is synced, send the BUNDLE to every other member
//     and show the delivery to anyone.
//  4. After a restart, hand the votes and tops back through [Config], and send
//     each BUNDLE that may not have left.
//
// The process keeps digests. The values stay with the caller, who stores each
// one with its vote.
package mbrb
