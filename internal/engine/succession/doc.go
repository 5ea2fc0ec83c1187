// Package succession is a node's part in changing its swarm's members. It keeps the chain of rosters,
// runs package decision on the next one and package seal between them, and gives the replica its
// mandate. Every node has one, since an observer may be proposed. docs/members.md has the argument.
//
// Invariant: the mandate ends when a newer roster is known, and so before that roster's seal is
// made. Nothing that this node signs is in a [View] before it is synced.
//
// # What the driver does
//
// Nodes poll each other, one request at a time for each peer, so each sets the pace of its own work:
//
//  1. [Succession.Ask] makes the request. The peer answers from its newest view, on any goroutine,
//     and first waits for a newer one if [View.Waits] says so.
//  2. [Succession.Receive] takes the answer. The driver paces the next request.
//  3. [Succession.Flush] follows each Flush of the replica, with which it shares the store. If the
//     view then has a newer roster than the replica, the driver starts a replica for that one.
package succession
