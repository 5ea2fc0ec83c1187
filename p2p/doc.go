// Package p2p runs a node of an mbrb swarm on libp2p.
//
// A swarm is a group of members who broadcast to each other. Correct
// members never deliver conflicting messages, even if some members lie and the
// network loses copies. Package identity makes the keys and the swarm file. A
// node whose key is not in that file is an observer, which reads and verifies
// everything and cannot broadcast.
//
// # Running a node
//
// [Open] returns at once, and finds the other members in the background:
//
//	node, err := p2p.Open(ctx, p2p.Config{Key: key, Swarm: swarm, Dir: "data"})
//	if err != nil {
//		return err
//	}
//	defer node.Close()
//
// Dir holds the record of what the key has signed, so give it the same folder on
// every start, and never run one key in two places. A node stops by itself only
// if its store fails: [Node.Done] and [Node.Err] report that. [Node.Status] says
// who is connected, and whether a quorum is in reach.
//
// # Broadcasting
//
// [Node.Broadcast] sends one message, and waits until this node has delivered it,
// which takes a quorum of members:
//
//	id, err := node.Broadcast(ctx, []byte("hello"))
//
// For throughput, use [Node.Submit], which does not wait, so that many messages
// share a batch. Its [Receipt] tells when they are stored and when they are
// delivered. A stored message goes out even after a restart, so do not send one
// again merely because a wait for it timed out. [Node.Outbox] lists those that are
// still on their way. To make a retry safe, give the message a key:
//
//	id, err := node.BroadcastOnce(ctx, "invoice 17", []byte("pay 10"))
//
// # Reading
//
// Delivered messages enter a log on disk, by default with each sender's in
// order. There is no order between senders, so positions differ from node to
// node. [Node.Deliveries] reads from a position, and then follows the log:
//
//	for d, err := range node.Deliveries(ctx, 1) {
//		if err != nil {
//			return err
//		}
//		if d.Gap == nil {
//			fmt.Printf("%s: %s\n", d.Name, d.Data)
//		}
//	}
//
// To handle each message once across restarts, keep a [Cursor] with your own data,
// and read with [Node.Resume]. A [Gap] stands for messages that are missing, usually because of
// [Retention]. [Node.Proof] returns a certificate of a message that anyone with the
// swarm file can check. [Node.Get] looks one message up, and [Node.PosSince] a time.
//
// # Applications
//
// A [Validator] keeps messages that break an application's rules out of the log. Several swarms can
// share one [Config.Host]. Package p2ptest runs a swarm in memory, for tests.
//
// # Changing the members
//
// A member proposes another roster, and it takes effect once a quorum has approved it. The log,
// cursors and keys carry on, and an observer that is added votes without a restart:
//
//	proposal, err := node.Propose(ctx, p2p.Change{Add: []identity.Member{newcomer}})
//	// On other members, each at its operator's word:
//	_, err = other.Approve(ctx, proposal.ID)
//
// [Node.Members] shows who is awaited, and [Node.AwaitRoster] waits for the outcome.
//
// All methods are safe for concurrent use.
package p2p
