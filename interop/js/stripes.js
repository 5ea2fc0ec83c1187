// The code of stripes, from docs/protocol.md. The client takes no pieces, so
// this only checks the vectors, and is written to be read rather than to be fast.
import { sha256 } from './swarm.js'

// In GF(2^8) with the polynomial 0x11d, where a sum is an XOR.
function times (a, b) {
  let product = 0
  for (; b > 0; b >>= 1) {
    if (b & 1) product ^= a
    a = a & 0x80 ? (a << 1) ^ 0x11d : a << 1
  }
  return product
}

const inverse = (a) => [...Array(256).keys()].find((b) => times(a, b) === 1)

export function encodeStripe (bytes, needed, count) {
  const size = Math.ceil(bytes.length / needed)
  const data = Array.from({ length: needed }, (_, c) => Uint8Array.from({ length: size }, (_, i) => bytes[c * size + i] ?? 0))
  const parity = (r) => Uint8Array.from({ length: size }, (_, i) => data.reduce((sum, shard, c) => sum ^ times(shard[i], inverse(r ^ c)), 0))
  const shards = Array.from({ length: count }, (_, r) => data[r] ?? parity(r))
  return { shards, hashes: shards.map((shard) => sha256(shard).subarray(0, 16)) }
}
