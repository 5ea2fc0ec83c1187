// "Connections and streams" in docs/protocol.md, for a member that only dials.
import { randomBytes } from 'node:crypto'
import { setTimeout as delay } from 'node:timers/promises'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { tcp } from '@libp2p/tcp'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { pushable } from 'it-pushable'
import { createLibp2p } from 'libp2p'
import { Malformed, readFrames, writeFrame } from './frames.js'

const protocol = '/mbrb/bundle/1.0.0'

export class Links {
  #instance = randomBytes(8).readBigUInt64BE()
  #links = new Map()

  // receive takes each frame of a peer. report takes each event, as an object.
  constructor ({ swarm, receive, report }) {
    Object.assign(this, { swarm, receive, report })
  }

  async start (privateKey, addresses) {
    this.node = await createLibp2p({
      privateKey,
      transports: [tcp()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      connectionMonitor: { enabled: false } // the nodes' own pings watch the link
    })
    await this.node.handle(protocol, ({ stream, connection }) => {
      this.#accept(stream, connection.remotePeer).catch((error) => stream.abort(error))
    })
    for (const address of addresses) this.#keepOpen(multiaddr(address))
  }

  send (frame) {
    const bytes = writeFrame(frame).subarray()
    for (const link of this.#links.values()) this.#write(link, bytes)
  }

  // A BUNDLE is sent once, so what is written before a stream opens waits for it.
  #write (link, bytes) {
    if (link.outbound) link.outbound.push(bytes)
    else link.waiting.push(bytes)
  }

  #link (peer) {
    const name = String(peer)
    if (!this.#links.has(name)) this.#links.set(name, { waiting: [] })
    return this.#links.get(name)
  }

  // Writes our hello and reads the peer's, as both ends of a stream do.
  async #greet (stream, peer) {
    const output = pushable()
    const frames = readFrames(stream.source)
    stream.sink(output).catch((error) => stream.abort(error))
    output.push(writeFrame({ hello: { version: 1, swarm: this.swarm.id, instance: this.#instance } }))
    const hello = (await frames.next()).value?.hello
    if (hello?.version !== 1n || !this.swarm.id.equals(hello.swarm) || this.swarm.place(peer) < 0) {
      throw new Error(`${peer} did not say hello as a member of this swarm`)
    }
    return { output, frames }
  }

  async #keepOpen (address) {
    const peer = peerIdFromString(address.getPeerId())
    const link = this.#link(peer)
    for (; ; await delay(500)) {
      let stream
      try {
        stream = await this.node.dialProtocol(address, protocol)
        const { output, frames } = await this.#greet(stream, peer)
        link.outbound = output
        for (const bytes of link.waiting.splice(0)) output.push(bytes)
        this.report({ event: 'up', peer })
        await frames.next() // nothing more comes but the end
        throw new Error('the stream ended')
      } catch (error) {
        link.outbound = undefined
        stream?.abort(error)
        this.report({ event: 'down', peer, reason: error.message })
      }
    }
  }

  async #accept (stream, peer) {
    const { output, frames } = await this.#greet(stream, peer)
    const link = this.#link(peer)
    link.inbound?.abort(new Error('a newer stream replaced it'))
    link.inbound = stream
    for await (const frame of frames) {
      if (frame instanceof Malformed) {
        this.report({ event: 'malformed', peer, reason: frame.message })
        continue
      }
      if (frame.ping) this.#write(link, writeFrame({ pong: frame.ping }))
      this.receive(frame)
    }
    output.end()
  }
}
