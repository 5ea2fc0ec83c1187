// Package decision chooses one successor for a roster, among any that its members
// propose. It is one-shot consensus with no timer and no leader: operators approve,
// perhaps days apart, and operators start a new round when their approvals split.
//
// With q the roster's quorum, a member follows these rules:
//
//  1. It approves at most one proposal in a round, and its rounds never go down.
//  2. A majority is q approvals of one proposal in one round. On a majority from its own
//     round or a later one, it signs a commit, which locks it to that proposal.
//  3. Once locked, it approves another proposal only if that has a majority from a later round.
//  4. q commits of one proposal in one round decide.
//
// # Why there is one successor
//
// Any two quorums share a correct member. So by rule 1, a round has a majority for at most
// one proposal. Let P be decided in round r, and take the first majority in time for another
// proposal in a later round. It shares a correct member with the commits. That member
// approved after it had committed, by rule 2. Only another such majority could have moved its
// lock or let it approve, by rules 2 and 3. There is no first, and so there is none.
//
// # What the caller must do
//
//   - Sign each statement together with the ID of the roster that decides, under a tag of
//     its own, and check signatures before [Process.Receive].
//   - Sync [Process.State] before sending any of it, and keep sending it, since any copy may be
//     lost. Pace both, because a liar can change its word without end.
//   - Sync and send the majority's roster with it, and the proof that this is ready. Otherwise a liar
//     could get one member locked to a roster that the others never count.
package decision
