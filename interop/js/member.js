// "What a member must do" in docs/protocol.md. It keeps everything in memory
// and has no window, so it suits only a short test with a key of its own.
import { joinValue, splitValue } from './frames.js'
import { hex, sha256 } from './swarm.js'

export class Member {
  #slots = new Map()
  #seq = 0n

  // send takes a frame for every other member. The key is Ed25519, which signs at once.
  constructor ({ swarm, key, place, send, deliver }) {
    Object.assign(this, { swarm, key, place, send, deliver })
  }

  broadcast (messages) {
    const value = joinValue(messages)
    const bundle = { sender: BigInt(this.place), seq: ++this.#seq, digest: sha256(value), value }
    bundle.signatures = [{ signer: this.place, signature: this.key.sign(this.swarm.statement(bundle)) }]
    this.#slot(bundle).signed = true
    this.send({ line: 2, bundle })
    this.receive(bundle)
  }

  // Returns the last step that it took: nothing, save, sign or deliver.
  receive (bundle) {
    const slot = this.#slot(bundle)
    if (slot.delivered) return 'nothing'
    const saved = slot.digests.get(hex(bundle.digest)) ?? { signatures: new Map() }
    const signatures = new Map([...this.swarm.validSignatures(bundle), ...saved.signatures])
    if (!signatures.has(Number(bundle.sender))) return 'nothing'
    saved.signatures = signatures
    slot.digests.set(hex(bundle.digest), saved)

    const whole = bundle.value.length > 0 && sha256(bundle.value).equals(bundle.digest)
    if (whole) saved.value = bundle.value
    const signs = whole && !slot.signed
    if (signs) {
      slot.signed = true
      signatures.set(this.place, this.key.sign(this.swarm.statement(bundle)))
    }
    const relay = (line) => this.send({
      line,
      bundle: { ...bundle, value: saved.value, signatures: [...signatures].map(([signer, signature]) => ({ signer, signature })) }
    })
    if (saved.value && signatures.size >= this.swarm.quorum) {
      relay(10)
      slot.delivered = true
      slot.digests.clear()
      this.deliver(bundle, splitValue(saved.value))
      return 'deliver'
    }
    if (signs) relay(7)
    return signs ? 'sign' : 'save'
  }

  #slot ({ sender, seq }) {
    const name = `${sender}/${seq}`
    if (!this.#slots.has(name)) this.#slots.set(name, { digests: new Map() })
    return this.#slots.get(name)
  }
}
