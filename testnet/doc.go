// Package testnet starts, stops and disturbs a local swarm of real nodes, each
// in a process of its own.
//
// [Up] makes the keys and the swarm file, starts the nodes, and returns once
// they are connected. [Net.Down] ends them and deletes their files:
//
//	net, err := testnet.Up(ctx, testnet.Config{
//		Dir:    "net",
//		Params: mbrb.Params{N: 4, T: 1},
//		Binary: "/usr/local/bin/mbrb",
//	})
//	if err != nil {
//		return err
//	}
//	defer net.Down()
//
//	// The other three are a quorum, so they deliver without member 3.
//	if err := net.SetFaults(ctx, testnet.Faults{Blackholed: []mbrb.Member{3}}); err != nil {
//		return err
//	}
//	if err := net.Broadcast(ctx, 0, []byte("hello")); err != nil {
//		return err
//	}
//	// With the fault lifted, member 3 catches up.
//	if err := net.SetFaults(ctx, testnet.Faults{}); err != nil {
//		return err
//	}
//
// [Faults] act on links. [Net.Pause], [Net.Resume], [Net.Kill] and [Net.Start]
// act on processes. A node's own logic is never told of a fault.
//
// [Config.Spares] starts more nodes, as observers, and [Net.ChangeMembers] adds,
// removes and replaces members. A node keeps its number whatever the roster.
//
// [Export] starts nothing. It writes a swarm for Compose or Kubernetes to run.
//
// Members count from 0, and nodes' names from 1: member 3 is node4, and has its
// home in the subfolder of that name. Any mbrb command works there, so
// `mbrb --home net/node4 listen` shows what it delivers.
//
// All that is known of a testnet is in its folder, so any process can [Open]
// it. The nodes end with the process that started them, unless [Config.Detach]
// is set.
package testnet
