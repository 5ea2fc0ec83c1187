package main

import (
	"crypto/sha256"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// finding is the verdict on one proof or piece of evidence.
type finding struct {
	Valid  bool    `json:"valid"`
	Kind   string  `json:"kind"`
	Reason string  `json:"reason,omitempty"`
	ID     string  `json:"id,omitempty"`
	Sender peer.ID `json:"sender,omitempty"`
	Name   string  `json:"name,omitempty"`
	Seq    uint64  `json:"seq,omitempty"`
	SHA256 string  `json:"sha256,omitempty"`

	message []byte
	words   string
}

func newVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify --swarm FILE PROOF",
		Short: "Check a proof or evidence offline, with no node and no home",
		Long: `Check what "mbrb proof" or "mbrb evidence" printed against a swarm file, with
no node and no home. PROOF may be - for standard input. The exit status is 1,
with the reason, unless everything in it holds.`,
		Example: `  mbrb verify --swarm swarm.toml proof.json
  mbrb verify --swarm swarm.toml --raw proof.json > contract.pdf
  mbrb evidence | mbrb verify --swarm swarm.toml -`,
		Args: needs(1, 1, "the PROOF file"),
	}
	swarmFile := cmd.Flags().String("swarm", "", "the swarm `FILE` that you trust")
	raw := cmd.Flags().Bool("raw", false, "print the proven message's bytes alone")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dieOnInterrupt()
		if *swarmFile == "" {
			return badInputf("--swarm is missing; give the swarm file that you trust")
		}
		if *raw && *asJSON {
			return errRawAndJSON
		}
		swarm, err := identity.LoadSwarm(*swarmFile)
		if err != nil {
			return err
		}
		proofs, evidence, err := identity.LoadProofs(args[0])
		if err != nil {
			return err
		}
		var findings []finding
		for _, proof := range proofs {
			findings = append(findings, judgeProof(swarm, proof))
		}
		for _, piece := range evidence {
			findings = append(findings, judgeEvidence(swarm, piece))
		}
		return printFindings(cmd, findings, *asJSON, *raw)
	}
	return cmd
}

var errRawAndJSON = badInputf("--raw and --json are two forms of output; choose one")

func judgeProof(swarm *identity.Swarm, proof identity.Proof) finding {
	id, message, err := swarm.VerifyProof(proof)
	if err != nil {
		return finding{Kind: "delivery", Reason: err.Error()}
	}
	place, _ := swarm.Index(id.Sender)
	name := swarm.Member(place).Name
	return finding{
		Valid: true, Kind: "delivery", ID: id.String(), Sender: id.Sender, Name: name, Seq: id.Seq,
		SHA256: fmt.Sprintf("%x", sha256.Sum256(message)), message: message,
		words: fmt.Sprintf("a quorum of %s signed %s from %s, %s: %s",
			cell(swarm.Name()), id, label(name, id.Sender), plural(len(message), "byte"), textfile.Quote(string(message))),
	}
}

func judgeEvidence(swarm *identity.Swarm, evidence identity.Evidence) finding {
	found, err := swarm.VerifyEvidence(evidence)
	if err != nil {
		return finding{Kind: "equivocation", Reason: err.Error()}
	}
	liar := swarm.Member(found.Sender)
	return finding{
		Valid: true, Kind: "equivocation", Sender: liar.ID, Name: liar.Name, Seq: found.Seq,
		words: fmt.Sprintf("%s equivocated in %s: it signed two values for its seq %d", label(liar.Name, liar.ID), cell(swarm.Name()), found.Seq),
	}
}

// printFindings stops at the first that does not hold.
func printFindings(cmd *cobra.Command, findings []finding, asJSON, raw bool) (err error) {
	for _, f := range findings {
		switch {
		case asJSON:
			err = printJSON(cmd, f)
		case raw:
			_, err = cmd.OutOrStdout().Write(f.message)
		case f.Valid:
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "valid:", f.words)
		}
		if err != nil {
			return err
		}
		if !f.Valid {
			return fmt.Errorf("the proof of %s does not hold: %s", f.Kind, f.Reason)
		}
	}
	return nil
}
