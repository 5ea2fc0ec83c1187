// Package interop tests that the manual is enough to write a member from. The
// client in js was written on js-libp2p from docs/protocol.md and docs/formats.md
// alone; keep it so, and mend those pages where it needs more.
//
// Run "npm ci" in js before "go test".
package interop
