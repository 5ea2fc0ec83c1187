// Frames and values, from docs/protocol.md. Generated protobuf code would not
// refuse what that page calls malformed, so the messages are tables here.
import * as lengthPrefixed from 'it-length-prefixed'
import { reader, writer } from 'protons-runtime'

const maxFrame = 17 * 2 ** 20 + 4
const maxFirstFrame = 1024
const maxValue = 16 * 2 ** 20 + 4
const maxPiece = 256 * 2 ** 10
const maxShards = 255
const hashSize = 16
const maxSeq = 2n ** 53n - 1n

export class Malformed extends Error {}
export class Oversized extends Error {}

// Each field is [number, type], where a type in brackets is repeated. Every varint is a bigint.
const [VARINT, BYTES] = ['varint', 'bytes']
const Hello = { version: [1, VARINT], swarm: [2, BYTES], instance: [3, VARINT], pieces: [4, VARINT] }
const Signature = { signer: [1, VARINT], signature: [2, BYTES] }
const Bundle = { sender: [1, VARINT], seq: [2, VARINT], digest: [3, BYTES], signatures: [4, [Signature]], value: [5, BYTES] }
const Range = { first: [1, VARINT], last: [2, VARINT] }
const Hole = { ...Range, cause: [3, VARINT] }
const Have = { sender: [1, VARINT], floor: [2, VARINT], prefix: [3, VARINT], ranges: [4, [Range]], holes: [5, [Hole]] }
const Fetch = { sender: [1, VARINT], first: [2, VARINT], last: [3, VARINT], bare: [4, VARINT], offset: [5, VARINT], limit: [6, VARINT] }
const Progress = { sender: [1, VARINT], seq: [2, VARINT], bytes: [3, VARINT], enough: [4, VARINT] }
const Stripe = { length: [1, VARINT], needed: [2, VARINT], hashes: [3, BYTES] }
const Piece = { size: [1, VARINT], offset: [2, VARINT], shard: [3, VARINT], stripe: [4, Stripe], data: [5, BYTES] }
const Frame = {
  hello: [1, Hello],
  ping: [2, VARINT],
  pong: [3, VARINT],
  haves: [4, [Have]],
  fetch: [5, Fetch],
  fetched: [6, Fetch],
  recall: [7, VARINT],
  recalled: [8, VARINT],
  line: [9, VARINT],
  repair: [10, VARINT],
  bundle: [11, Bundle],
  served: [12, VARINT],
  progress: [13, [Progress]],
  piece: [14, Piece]
}

const wireType = (type) => (type === VARINT ? 0 : 2)

function encode (table, message) {
  const out = writer()
  for (const [name, [number, type]] of Object.entries(table)) {
    const [values, each] = Array.isArray(type) ? [message[name] ?? [], type[0]] : [[message[name]], type]
    for (const value of values) {
      if (!value || (each === BYTES && value.length === 0)) continue
      out.uint32(number << 3 | wireType(each))
      if (each === VARINT) out.uint64(BigInt(value))
      else out.bytes(each === BYTES ? value : encode(each, value))
    }
  }
  return out.finish()
}

function decode (table, bytes) {
  const fields = Object.entries(table)
  const message = {}
  for (const [name, [, type]] of fields) {
    if (type === VARINT) message[name] = 0n
    if (type === BYTES) message[name] = new Uint8Array()
    if (Array.isArray(type)) message[name] = []
  }
  const input = reader(bytes)
  while (input.pos < input.len) {
    const tag = input.uint32()
    demand(tag >>> 3 > 0 && (tag & 7) !== 3, 'a group, or a field 0')
    const [name, [, type] = []] = fields.find(([, [number]]) => number === tag >>> 3) ?? []
    if (!name) {
      input.skipType(tag & 7)
      continue
    }
    demand((tag & 7) === wireType(type), `${name} has another wire type`)
    if (type === VARINT) message[name] = input.uint64()
    else if (type === BYTES) message[name] = input.bytes()
    else if (Array.isArray(type)) message[name].push(decode(type[0], input.bytes()))
    else message[name] = decode(type, input.bytes())
  }
  demand(input.pos === input.len, 'a field is cut short')
  checks.get(table)?.(message)
  return message
}

function demand (condition, fault) {
  if (!condition) throw new Malformed(fault)
}

const ascending = (...numbers) => numbers.every((number, i) => i === 0 || numbers[i - 1] <= number)

// What each message must satisfy besides being protobuf.
const checks = new Map([
  [Frame, ({ haves, progress, bundle, piece }) => {
    demand(haves.length <= 1024, 'too many haves')
    demand(progress.length <= 1024, 'too much progress')
    demand(!piece || bundle?.value.length === 0, 'a piece without a bare bundle')
  }],
  [Hello, ({ swarm }) => demand(swarm.length === 32, 'the swarm ID is not 32 bytes')],
  [Fetch, ({ first, last }) => demand(ascending(1n, first, last, maxSeq), 'a fetch out of range')],
  [Have, ({ floor, prefix, ranges, holes }) => {
    demand(holes.length <= 32, 'too many holes')
    holes.forEach(({ first, last }, i) => demand(ascending((holes[i - 1]?.last ?? 0n) + 1n, first, last, prefix), 'holes out of order'))
    demand(ranges.length <= 32, 'too many ranges')
    let end = prefix
    for (const { first, last } of ranges) {
      demand(ascending(end + 1n, first, last), 'ranges out of order')
      end = last
    }
    demand(floor <= prefix && end <= maxSeq, 'a have out of range')
  }],
  [Bundle, ({ seq, digest, signatures, value }) => {
    demand(ascending(1n, seq, maxSeq), 'a seq out of range')
    demand(digest.length === 32, 'the digest is not 32 bytes')
    demand(signatures.length <= 512, 'too many signatures')
    demand(value.length <= maxValue, 'the value is too long')
    splitValue(value)
  }],
  [Stripe, ({ length, needed, hashes }) => {
    demand(hashes.length % hashSize === 0, 'a hash is cut short')
    demand(length > 0n && ascending(1n, needed, hashes.length / hashSize, maxShards), 'a stripe out of range')
  }],
  [Piece, ({ size, offset, shard, stripe, data }) => {
    demand(offset < size && size <= maxValue && shard <= maxShards && data.length <= maxPiece, 'a piece out of range')
    if (!stripe) {
      demand(data.length > 0, 'a piece without data')
      demand(shard > 0n || offset + BigInt(data.length) <= size, 'a piece runs past its value')
      return
    }
    const shardSize = (stripe.length + stripe.needed - 1n) / stripe.needed
    demand(offset + stripe.length <= size, 'a stripe runs past its value')
    demand(shardSize <= maxPiece && shard <= stripe.hashes.length / hashSize, 'a shard out of range')
    demand(BigInt(data.length) === (shard > 0n ? shardSize : 0n), 'the data is not the size of the shard')
  }]
])

export function splitValue (value) {
  const messages = []
  for (const input = reader(value); input.pos < input.len;) {
    demand(messages.push(input.bytes()) <= 65536, 'too many messages')
  }
  return messages
}

export const joinValue = (messages) => messages.reduce((out, message) => out.bytes(message), writer()).finish()

export const writeFrame = (frame) => lengthPrefixed.encode.single(encode(Frame, frame), { maxDataLength: maxFrame })

// Yields each frame of a stream, or a Malformed in its place. Throws Oversized.
export async function * readFrames (source) {
  let limit = maxFirstFrame
  const onLength = (length) => {
    if (length > limit) throw new Oversized(`a frame of ${length} bytes`)
    limit = maxFrame
  }
  for await (const bytes of lengthPrefixed.decode(source, { maxDataLength: Infinity, onLength })) {
    let frame
    try {
      frame = decode(Frame, bytes.subarray())
    } catch (error) {
      frame = new Malformed(error.message)
    }
    yield frame
  }
}
