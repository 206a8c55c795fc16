package wire

import (
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
)

// Version is a version of the protocol. A session, and every link that follows
// from it, has one.
type Version int

// Batches is the first version that has them.
const Batches Version = 2

// Newest is the version that two ends of this release agree on.
const Newest Version = 1

// ParseBase returns the base that a request names.
func (f *Follow) ParseBase() *delivery.Base { return &delivery.Base{} }

// VersionOf returns the version of a control or link stream's protocol.
func VersionOf(protocol.ID) Version { return 1 }
