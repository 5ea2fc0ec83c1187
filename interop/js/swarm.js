// The member order, the swarm ID and the statement, from docs/formats.md.
import { createHash, verify } from 'node:crypto'
import { peerIdFromString } from '@libp2p/peer-id'
import { ed25519 } from '@noble/curves/ed25519'
import { reader } from 'protons-runtime'

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest()
export const hex = (bytes) => Buffer.from(bytes).toString('hex')

const bigEndian = (size, number) => Buffer.from(number.toString(16).padStart(2 * size, '0'), 'hex')
const u16 = (number) => bigEndian(2, number)
const field = (bytes) => Buffer.concat([u16(bytes.length), bytes])
const nameField = (name) => field(Buffer.from(name.normalize('NFC')))

export class Swarm {
  // Takes a parsed swarm file, and trusts it to be valid.
  constructor ({ name, t, d, member }) {
    this.members = member.map(({ id, name = '', key }) => {
      const peer = peerIdFromString(id)
      return { peer, name, binaryId: peer.toMultihash().bytes, key: key ? readKey(Buffer.from(key, 'base64')) : peer.publicKey }
    }).sort((a, b) => Buffer.compare(a.binaryId, b.binaryId))
    this.quorum = Math.floor((member.length + t) / 2) + 1
    this.id = sha256(Buffer.concat([
      Buffer.from('mbrb-swarm-v1:'), nameField(name), u16(t), u16(d), u16(member.length),
      ...this.members.flatMap((m) => [field(m.binaryId), nameField(m.name)])
    ]))
  }

  // The place of a peer, or -1 for a stranger.
  place (peer) {
    return this.members.findIndex((m) => m.peer.equals(peer))
  }

  statement ({ sender, seq, digest }) {
    return Buffer.concat([Buffer.from('mbrb-statement-v1:'), this.id, u16(Number(sender)), bigEndian(8, seq), digest])
  }

  // A bundle's valid signatures, by place.
  validSignatures (bundle) {
    const valid = new Map()
    if (bundle.sender >= this.members.length) return valid
    const statement = this.statement(bundle)
    for (const { signer, signature } of bundle.signatures) {
      const place = Number(signer)
      if (place < this.members.length && !valid.has(place) && accepts(this.members[place].key, statement, signature)) {
        valid.set(place, signature)
      }
    }
    return valid
  }
}

// libp2p's PublicKey is a type in field 1, then the key in field 2. js-libp2p
// cannot read an ECDSA key from it.
function readKey (protobuf) {
  const input = reader(protobuf)
  const [, type, , raw] = [input.uint32(), input.uint32(), input.uint32(), input.bytes()]
  return { type: ['RSA', 'Ed25519', 'secp256k1', 'ECDSA'][type], raw }
}

// What turns a compressed secp256k1 point into a SubjectPublicKeyInfo.
const secp256k1Header = Buffer.from('3036301006072a8648ce3d020106052b8104000a032200', 'hex')

// js-libp2p's own verify would give other verdicts than the nodes do.
function accepts (key, statement, signature) {
  if (key.type === 'Ed25519') {
    return signature.length === 64 && ed25519.verify(signature, statement, key.raw, { zip215: true })
  }
  const der = Buffer.concat(key.type === 'secp256k1' ? [secp256k1Header, key.raw] : [key.raw])
  return verify('sha256', statement, { key: der, format: 'der', type: 'spki' }, signature)
}
