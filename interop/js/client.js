// A member that speaks JSON, one object a line. It makes a new key at each
// start, so it needs no disk to keep from signing twice, and prints its peer ID.
//
// In:  {"swarm": FILE, "peers": [MULTIADDR]} once, then {"broadcast": [TEXT]}.
// Out: {"event": "id" | "delivery" | "up" | "down" | "malformed", ...}.
// It exits when its input ends.
import { readFile } from 'node:fs/promises'
import { createInterface } from 'node:readline'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { parse } from 'smol-toml'
import { Links } from './links.js'
import { Member } from './member.js'
import { Swarm } from './swarm.js'

const report = (event) => console.log(JSON.stringify(event))

const key = await generateKeyPair('Ed25519')
const id = peerIdFromPrivateKey(key)
report({ event: 'id', id })

async function join ({ swarm: file, peers }) {
  const swarm = new Swarm(parse(await readFile(file, 'utf8')))
  const place = swarm.place(id)
  if (place < 0) throw new Error(`${file} does not list ${id}`)
  const deliver = ({ sender, seq }, messages) => messages.forEach((message, index) => report({
    event: 'delivery', id: `${swarm.members[sender].peer}/${seq}/${index}`, text: Buffer.from(message).toString()
  }))
  const member = new Member({ swarm, key, place, deliver, send: (frame) => links.send(frame) })
  const links = new Links({ swarm, report, receive: ({ bundle }) => bundle && member.receive(bundle) })
  await links.start(key, peers)
  return member
}

let member
for await (const line of createInterface({ input: process.stdin })) {
  const command = JSON.parse(line)
  if (member) member.broadcast(command.broadcast.map((text) => Buffer.from(text)))
  else member = await join(command)
}
process.stdout.write('', () => process.exit())
