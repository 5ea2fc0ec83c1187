import assert from 'node:assert/strict'
import { readFile } from 'node:fs/promises'
import { test } from 'node:test'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { Malformed, Oversized, joinValue, readFrames, writeFrame } from './frames.js'
import { Member } from './member.js'
import { encodeStripe } from './stripes.js'
import { Swarm, hex, sha256 } from './swarm.js'

const page = (name) => readFile(new URL(`../../docs/${name}`, import.meta.url), 'utf8')
const vectors = JSON.parse(await page('vectors.json'))
const swarm = new Swarm({ ...vectors.swarm, member: vectors.swarm.members.toReversed() })
const keyOf = (seed) => generateKeyPairFromSeed('Ed25519', seed)

// An empty frame goes first, since a stream's first frame has a smaller limit.
async function read (bytes) {
  const frames = readFrames([Uint8Array.of(0), bytes])
  await frames.next()
  return frames.next().then(({ value }) => value, (error) => error)
}

test('the member order and the swarm ID', () => {
  assert.deepEqual(swarm.members.map((m) => String(m.peer)), vectors.swarm.members.map((m) => m.id))
  assert.equal(hex(swarm.id), vectors.swarm.id)
})

test('the spelling of an accent does not change the swarm ID', () => {
  const id = (name) => hex(new Swarm({ name, t: 0, d: 0, member: [{ name, id: vectors.swarm.members[0].id }] }).id)
  assert.equal(id('e\u0301'), id('\u00e9'))
})

test('the example in formats.md', async () => {
  const key = await keyOf(Uint8Array.from({ length: 32 }, (_, i) => i + 1))
  const notes = new Swarm({ name: 'notes', t: 0, d: 0, member: [{ name: 'alice', id: String(peerIdFromPrivateKey(key)) }] })
  const statement = notes.statement({ sender: 0, seq: 1, digest: sha256(joinValue([Buffer.from('hello')])) })
  const text = (await page('formats.md')).replace(/\s/g, '')
  assert.ok(text.includes(`statement${hex(statement)}signature${hex(key.sign(statement))}`))
})

test('the largest message fits a frame, and one byte more does not', async () => {
  const carry = (size) => read(writeFrame({ bundle: { seq: 1, digest: Buffer.alloc(32), value: joinValue([Buffer.alloc(size)]) } }).subarray())
  assert.equal((await carry(2 ** 24)).bundle.value.length, 2 ** 24 + 4)
  assert.ok(await carry(2 ** 24 + 1) instanceof Malformed)
})

test('there are vectors of each outcome', () => {
  assert.deepEqual(new Set(vectors.frames.map((v) => v.outcome)), new Set(['valid', 'malformed', 'oversized']))
})

for (const { name, value, needed, shards, hashes } of vectors.stripes) {
  test(`stripe: ${name}`, () => {
    const stripe = encodeStripe(Buffer.from(value, 'hex'), needed, shards.length)
    assert.deepEqual(stripe.shards.map(hex), shards)
    assert.deepEqual(stripe.hashes.map(hex), hashes)
  })
}

for (const vector of vectors.frames) {
  test(`${vector.outcome}: ${vector.name}`, async () => {
    const frame = await read(Buffer.concat([Buffer.from(vector.bytes, 'hex'), Buffer.alloc(vector.zeros ?? 0)]))
    if (vector.outcome !== 'valid') {
      assert.ok(frame instanceof { malformed: Malformed, oversized: Oversized }[vector.outcome], frame)
      return
    }
    assert.ifError(frame instanceof Error ? frame : null)
    assert.deepEqual(await read(Buffer.from(writeFrame(frame).subarray())), frame)
    assert.equal(Boolean(frame.bundle && !frame.piece), 'then' in vector)
    if (!frame.bundle) return

    assert.deepEqual([...swarm.validSignatures(frame.bundle).keys()].sort(), vector.signers)
    if (frame.piece) return

    let messages
    const key = await keyOf(Buffer.from(vectors.swarm.members[3].seed, 'hex'))
    const member = new Member({ swarm, key, place: 3, send () {}, deliver (_, delivered) { messages = delivered.map(hex) } })
    assert.equal(member.receive(frame.bundle), vector.then)
    assert.deepEqual(messages, vector.messages)
  })
}
