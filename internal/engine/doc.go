// Package engine has what the parts of a node's logic share with each other and
// with their driver: the round, its output, and the handles of peers.
//
// The packages below this one have no sockets, clock or goroutines, apart from
// Pebble under the real store, so the simulator runs the same code as a real node.
// docs/glossary.md defines their words. Package replica puts the parts
// together, and is the place to start reading. Each part keeps its state in
// unexported fields, writes only its own records in the store, and states its
// invariant in its package comment.
package engine
