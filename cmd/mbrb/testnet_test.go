package main

import (
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/mbrb-p2p/go-mbrb/testnet"
)

// testnetUp runs `testnet-up ARGS…`, which is `exec mbrb testnet up ARGS…` for
// a testnet that ends with the script, even if that fails.
func testnetUp(ts *testscript.TestScript, _ bool, args []string) {
	dir := ts.MkAbs(defaultTestnetDir)
	ts.Defer(func() {
		if net, err := testnet.Open(dir); err == nil {
			_ = net.Down()
		}
	})
	ts.Check(ts.Exec("mbrb", append([]string{"testnet", "up"}, args...)...))
}
