// Package replica turns Algorithm 1 into a node's whole logic: batching, order,
// the fast path, the backstop, repair and retention. Like package mbrb it has
// no sockets, clock or goroutines. The simulator and the real node both drive
// it, through [Machine], in rounds:
//
//  1. Tick, with the time. Timers fire once in each [TickInterval].
//  2. Any number of Connected, Submit (if Accepts) and Receive (if Room).
//  3. Plan returns signatures to check. Run the job anywhere, then Apply it, in
//     this round or a later one. Only one job is out at a time. Call Plan in
//     every round, since a job can also come due with time.
//  4. Flush syncs the store and returns what to send and show. Hand the sends
//     to the links before the next Tick. After an error, stop.
//
// Nothing leaves a replica except through Flush, so nothing leaves unsynced.
package replica
