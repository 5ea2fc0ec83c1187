package mbrb

import "crypto/sha256"

// Signer signs with one member's key.
type Signer interface {
	Sign(Statement) []byte
}

// Check asks whether a signature is its signer's on a statement.
type Check struct {
	Statement
	Signature
}

// Verifier knows the members' public keys.
type Verifier interface {
	// Verify returns a verdict for each check. A verdict must not depend on
	// the other checks, and is false when the sender or signer is no member.
	Verify([]Check) []bool
}

// Verified is a bundle whose signatures are all valid and whose value, if it
// has one, matches its digest. Only [Verify] makes one.
type Verified struct {
	bundle Bundle
	forged bool
}

// Forged reports whether Verify had to remove something, or a signer was
// repeated. No correct member sends such a bundle.
func (v Verified) Forged() bool { return v.forged }

// Verify checks the bundles in one batch and keeps what is valid in each, so
// good signatures beside a bad one still count. It touches no process and may
// run on any goroutine.
func Verify(verifier Verifier, bundles ...Bundle) []Verified {
	count := 0
	for _, b := range bundles {
		count += len(b.Signatures)
	}
	checks := make([]Check, 0, count)
	for _, b := range bundles {
		for _, sig := range b.Signatures {
			checks = append(checks, Check{b.Statement, sig})
		}
	}
	valid := verifier.Verify(checks)

	verified := make([]Verified, len(bundles))
	for i, b := range bundles {
		v := Verified{bundle: Bundle{Statement: b.Statement}, forged: countSigners(b.Signatures) < len(b.Signatures)}
		for j, sig := range b.Signatures {
			if valid[j] {
				v.bundle.Signatures = append(v.bundle.Signatures, sig)
			} else {
				v.forged = true
			}
		}
		valid = valid[len(b.Signatures):]
		if b.Whole() && sha256.Sum256(b.Value) == b.Digest {
			v.bundle.Value = b.Value
		} else if b.Whole() {
			v.forged = true
		}
		verified[i] = v
	}
	return verified
}
