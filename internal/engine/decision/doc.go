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
// approved after it had committed, by rule 2, so by rule 3 it had seen such a majority
// already. There is no first, and so there is none.
//
// # What the caller must do
//
// It checks signatures before [Process.Receive]. It syncs [Process.State] before
// it sends any of it, and keeps sending it to the others, since any copy may be lost.
package decision
