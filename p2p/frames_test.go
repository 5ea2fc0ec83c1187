package p2p_test

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/link"
)

// rawStream opens a bundle stream to member 0 with another member's key.
func (s *testSwarm) rawStream(member int) network.Stream {
	s.t.Helper()
	h, err := libp2p.New(libp2p.Identity(s.configs[member].Key), libp2p.NoListenAddrs)
	must(s.t, err)
	s.t.Cleanup(func() { _ = h.Close() })
	target := addrsOf(s.t, s.nodes[0])[0]
	must(s.t, h.Connect(s.ctx, target))
	stream, err := h.NewStream(s.ctx, target.ID, link.BundleProtocol)
	must(s.t, err)
	s.write(stream, wire.Append(nil, wire.Frame{Hello: &wire.Hello{Version: wire.Version, Swarm: s.swarm.ID(), Instance: 1}}))
	_, err = wire.Read(bufio.NewReader(stream), wire.MaxHello)
	must(s.t, err)
	return stream
}

func (s *testSwarm) write(stream io.Writer, data []byte) {
	s.t.Helper()
	_, err := stream.Write(data)
	must(s.t, err)
}

// signedFrame is member 1's seq 1.
func (s *testSwarm) signedFrame(message string, signers ...mbrb.Member) wire.Frame {
	b := mbrb.Bundle{Value: wire.AppendMessage(nil, []byte(message))}
	b.Statement = mbrb.Statement{Slot: mbrb.Slot{Sender: 1, Seq: 1}, Digest: sha256.Sum256(b.Value)}
	for _, member := range signers {
		signer, err := s.swarm.Signer(s.configs[member].Key)
		must(s.t, err)
		b.Signatures = append(b.Signatures, mbrb.Signature{Signer: member, Bytes: signer.Sign(b.Statement)})
	}
	return wire.Frame{Bundle: &b}
}

func TestBadFramesAreCountedAndGoodSignaturesBesideABadOneCount(t *testing.T) {
	s := newSwarm(t, 4, 1)
	s.start(0)
	stream := s.rawStream(1)
	s.write(stream, []byte{2, 0xff, 0xff})
	stranger := s.signedFrame("from nobody", 1)
	stranger.Bundle.Sender = 200
	stranger.Haves, stranger.Fetch = []wire.Have{{Sender: 200, Prefix: 9}}, &wire.Fetch{Sender: 200, Range: wire.Range{First: 1, Last: 9}}
	stranger.Fetched = stranger.Fetch
	s.write(stream, wire.Append(nil, stranger))

	// Member 0 needs one vote besides the sender's and its own.
	f := s.signedFrame("counted", 1, 2, 3)
	f.Bundle.Signatures[1].Bytes[0] ^= 1
	s.write(stream, wire.Append(nil, f))
	if got := s.texts(s.nodes[0], 1)[0]; got != "counted" {
		t.Fatalf("delivered %q", got)
	}

	s.write(stream, binary.AppendUvarint(nil, wire.MaxFrame+1))
	if _, err := stream.Read(make([]byte, 1)); err == nil {
		t.Fatal("the stream outlived an oversized frame")
	}
	if c := s.nodes[0].Status().Counters; c.Malformed != 2 || c.Forged == 0 {
		t.Fatalf("counted %+v", c)
	}
	s.awaitWarning(s.nodes[0], "forged")
}

func TestEquivocationIsNamedAndItsEvidenceSurvivesARestart(t *testing.T) {
	s := newSwarm(t, 4, 1)
	s.start(0)
	s.write(s.rawStream(1), wire.Append(wire.Append(nil, s.signedFrame("one", 1)), s.signedFrame("other", 1)))
	s.awaitWarning(s.nodes[0], "seq 1 has split")
	s.stop(0)
	s.start(0)
	s.awaitWarning(s.nodes[0], "equivocated")
	evidence, err := s.nodes[0].Evidence()
	must(t, err)
	if proof, err := s.swarm.VerifyEvidence(evidence[0]); err != nil || proof.Slot != (mbrb.Slot{Sender: 1, Seq: 1}) {
		t.Fatalf("the evidence shows %+v, %v", proof, err)
	}

	// It signed "one", so it needs a whole quorum of others for "other".
	stream := s.rawStream(2)
	s.write(stream, wire.Append(nil, s.signedFrame("other", 1, 2)))
	testenv.Wait(t, "the split to be seen again", func() bool { return s.nodes[0].Status().Pending[0].Split })
	if status := s.nodes[0].Status(); status.Delivered != 0 {
		t.Fatalf("it signed a second value: %+v", status)
	}
	s.write(stream, wire.Append(nil, s.signedFrame("other", 1, 2, 3)))
	if got := s.texts(s.nodes[0], 1)[0]; got != "other" {
		t.Fatalf("delivered %q", got)
	}
}
