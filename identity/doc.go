// Package identity says who is in a swarm and what they signed.
//
// A member's libp2p key is also its signing key. [GenerateKey] makes one, and
// [LoadKey] reads one. A [Swarm] lists the members, t and d. One person makes it
// from the members' peer IDs, and gives each of them its file:
//
//	var members []identity.Member
//	for _, line := range lines { // such as "alice=12D3KooW…"
//		member, err := identity.ParseMember(line)
//		if err != nil {
//			return err
//		}
//		members = append(members, member)
//	}
//	swarm, err := identity.NewSwarm("ledger", 1, 0, members) // t=1 needs four
//	if err != nil {
//		return err
//	}
//	err = os.WriteFile("swarm.toml", swarm.Marshal(), 0o644)
//
// Members read that file with [LoadSwarm]. A [Ticket] tells a newcomer where to
// fetch it.
//
// A quorum of members can decide on another roster. The swarm is then a chain, which
// [Swarm.Next] extends and [Swarm.Previous] walks back, and it keeps its [SwarmID]. The
// [RosterID] goes into every signed statement, so a signature is not valid in another
// roster, swarm or protocol.
//
// Anyone who has the swarm file can check a [Proof] that a quorum signed a
// message, without running a node:
//
//	var proof identity.Proof
//	if err := json.Unmarshal(data, &proof); err != nil {
//		return err
//	}
//	id, message, err := swarm.VerifyProof(proof)
//
// [Swarm.VerifyEvidence] does the same for [Evidence] that a member signed two
// values. docs/formats.md gives the bytes of each format.
package identity
