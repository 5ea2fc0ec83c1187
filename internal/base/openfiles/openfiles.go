// Package openfiles shares out the process's limit on open files, so that whatever others can
// make a node open leaves enough for its store.
package openfiles

// An eighth goes to each of: the control socket's clients, the values that they read, the
// metrics' clients, strangers, inbound handshakes, probes of peers' addresses, and the store's
// tables. The rest is for members' connections and the store's writes.
const shares = 8

// Share returns most, or less under a low limit.
func Share(most int) int { return min(most, max(limit()/shares, 1)) }
