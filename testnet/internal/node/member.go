package node

import (
	"context"
	"errors"
)

func runMember(context.Context, *links) error { return errors.New("MBRB nodes need package p2p") }
