package main

import (
	"crypto/sha256"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// verification is the result of checking one proof or piece of evidence.
type verification struct {
	Valid  bool    `json:"valid"`
	Kind   string  `json:"kind"`
	Reason string  `json:"reason,omitempty"`
	ID     string  `json:"id,omitempty"`
	Sender peer.ID `json:"sender,omitempty"`
	Name   string  `json:"name,omitempty"`
	Seq    uint64  `json:"seq,omitempty"`
	SHA256 string  `json:"sha256,omitempty"`
	Epoch  uint64  `json:"epoch,omitempty"` // of the roster that signed

	message     []byte
	description string
}

func newVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify --swarm FILE PROOF",
		Short: "Check a proof or evidence offline, with no node and no home",
		Long: `Check what "mbrb proof" or "mbrb evidence" printed against a swarm file of any
roster, with no node and no home. PROOF may be - for standard input. The exit
status is 1, with the reason, unless everything in it holds.`,
		Example: `  mbrb verify --swarm swarm.toml proof.json
  mbrb verify --swarm swarm.toml --raw proof.json > contract.pdf
  mbrb evidence | mbrb verify --swarm swarm.toml -`,
		Args: needArgs(1, 1, "the PROOF file"),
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
		var results []verification
		for _, proof := range proofs {
			results = append(results, verifyProof(swarm, proof))
		}
		for _, piece := range evidence {
			results = append(results, verifyEvidence(swarm, piece))
		}
		return printVerifications(cmd, results, *asJSON, *raw)
	}
	return cmd
}

var errRawAndJSON = badInputf("--raw and --json are two forms of output; choose one")

func verifyProof(trusted *identity.Swarm, proof identity.Proof) verification {
	var swarm *identity.Swarm
	id, message, err := trusted.VerifyProof(proof)
	if err == nil {
		swarm, err = trusted.ProofRoster(proof)
	}
	if err != nil {
		return verification{Kind: "delivery", Reason: err.Error()}
	}
	place, _ := swarm.Index(id.Sender)
	name := swarm.Member(place).Name
	return verification{
		Valid: true, Kind: "delivery", ID: id.String(), Sender: id.Sender, Name: name, Seq: id.Seq, Epoch: swarm.Epoch(),
		SHA256: fmt.Sprintf("%x", sha256.Sum256(message)), message: message,
		description: fmt.Sprintf("a quorum of %s signed %s from %s, %s: %s",
			nameRoster(swarm, trusted), id, label(name, id.Sender), plural(len(message), "byte"), textfile.Quote(string(message))),
	}
}

func verifyEvidence(trusted *identity.Swarm, evidence identity.Evidence) verification {
	var found mbrb.Equivocation
	swarm, err := trusted.EvidenceRoster(evidence)
	if err == nil {
		found, err = swarm.VerifyEvidence(evidence)
	}
	if err != nil {
		return verification{Kind: "equivocation", Reason: err.Error()}
	}
	liar := swarm.Member(found.Sender)
	return verification{
		Valid: true, Kind: "equivocation", Sender: liar.ID, Name: liar.Name, Seq: found.Seq, Epoch: swarm.Epoch(),
		description: fmt.Sprintf("%s equivocated in %s: it signed two values for its seq %d", label(liar.Name, liar.ID), nameRoster(swarm, trusted), found.Seq),
	}
}

// nameRoster leaves out the epoch only for a swarm that is not known to have changed.
func nameRoster(swarm, trusted *identity.Swarm) string {
	if swarm.Epoch()+trusted.Epoch() == 0 {
		return cell(swarm.Name())
	}
	return fmt.Sprintf("%s at epoch %d", cell(swarm.Name()), swarm.Epoch())
}

// printVerifications stops at the first that does not hold.
func printVerifications(cmd *cobra.Command, results []verification, asJSON, raw bool) (err error) {
	for _, result := range results {
		switch {
		case asJSON:
			err = printJSON(cmd, result)
		case raw:
			_, err = cmd.OutOrStdout().Write(result.message)
		case result.Valid:
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "valid:", result.description)
		}
		if err != nil {
			return err
		}
		if !result.Valid {
			return fmt.Errorf("the proof of %s does not hold: %s", result.Kind, result.Reason)
		}
	}
	return nil
}
