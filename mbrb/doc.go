// Package mbrb is Algorithm 1 of Albouy, Frey, Raynal and Taïani,
// "Asynchronous Byzantine Reliable Broadcast With a Message Adversary", for
// any number of broadcasts.
//
// A fixed group of n members broadcast to each other. Correct members never
// deliver different values for one broadcast, even if t members lie. If the
// network also loses up to d copies of whatever a member sends to all, and
// n > 3t + 2d, then all but d of the correct members deliver each broadcast of
// a correct sender.
//
// This package is the algorithm alone, for a caller with its own network and
// storage. Package p2p is a whole node.
//
// # Running a process
//
// A [Process] is a state machine with no sockets, clock, goroutines or disk.
// Each member makes one with [New]. A value goes in through
// [Process.Broadcast], a received BUNDLE through [Verify] and
// [Process.Receive], and each call returns the [Effects] to carry out:
//
//	p, err := mbrb.New(mbrb.Config{
//		Params: mbrb.Params{N: 4, T: 1}, Self: self, Signer: signer, History: disk,
//	})
//	if err != nil {
//		return err
//	}
//	apply := func(e mbrb.Effects) {
//		disk.Sync(e) // steps 1 and 2 below
//		if e.Send != nil {
//			network.SendToOthers(disk.WithValue(*e.Send))
//		}
//		if e.Delivery != nil {
//			deliver(disk.WithValue(*e.Delivery))
//		}
//	}
//	apply(p.Broadcast([]byte("hello")))
//	for bundle := range network.Received() {
//		apply(p.Receive(mbrb.Verify(verifier, bundle)[0]))
//	}
//
// Here disk, network and deliver are the caller's. A Swarm of package identity
// is a [Verifier], and makes a [Signer].
//
// # What the caller must do
//
// The guarantees hold if the caller does this with each Effects:
//
//  1. Write Vote, Delivery, Evicted and the sender's [Process.Top] to disk in
//     one atomic step.
//  2. Report the delivery through [History] from the next call on.
//  3. Only once that step is synced, send the BUNDLE to every other member
//     and show the delivery to anyone.
//  4. After a restart, hand the votes and tops back through [Config], and send
//     each BUNDLE that may not have left.
//
// The process keeps only digests. The caller stores each value with its vote,
// and puts it back into a Send or a Delivery that comes without one.
package mbrb
