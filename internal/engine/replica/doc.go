// Package replica joins Algorithm 1 and the parts around it into a node's whole
// logic. A [Replica] keeps no protocol state of its own: it passes each event to
// the parts, and syncs the store before anything leaves.
//
// Every node has these parts:
//
//	peers        who is present, and what each claims to have
//	verifyqueue  received frames, until their signatures are checked
//	screen       values, until the application's validator has passed them
//	votes        the undelivered slots that it signed
//	orderedlog   delivered slots, their order, and retention
//
// Its mode and role choose the others once, at the start:
//
//	                                               full  paper  observer
//	outbox    own messages, until they are logged    x      x
//	backstop  the paper's BUNDLEs that are owed      x      x
//	disperse  own values to all, and others' shards  x
//	assembly  pieces and shards, joined into values  x             x
//	repair    fetches, and gaps                      x             x
//	catchup   answers to members                     x      x
//	announce  acknowledgements, repeated votes       x
//	recall    the last own seq, after a start        x
//
// The simulator and the real node both drive a replica through [Machine], in
// rounds:
//
//  1. Tick, with the time. Timers fire once in each [engine.TickInterval].
//  2. Any number of Connected, Submit (if Accepts) and Receive (if Room).
//  3. Plan returns signatures to check. Run the job anywhere, then Apply it, in
//     this round or a later one. Only one job is out at a time. Call Plan in
//     every round, since a job can also come due with time.
//  4. Flush syncs the store and returns what to send and show. Hand the cancels
//     and the sends to the links before the next Tick, and start the checks. After an
//     error, stop.
//
// A replica serves one roster. When package succession has a newer one, the driver has the outbox
// store all, flushes once more, and starts another replica on the same store. So a change of
// members is a restart, and a crash in the middle of one is nothing new.
package replica
