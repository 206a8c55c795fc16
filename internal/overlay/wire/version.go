package wire

import (
	"fmt"
	"math"

	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/twigcast/twigcast/internal/overlay/delivery"
)

// Version is a version of the protocol. A session, and every link that follows from it,
// has one. A change that an older implementation would misread gets a new version; an
// added field that it may ignore does not.
type Version int

const (
	// Oldest sends each result by itself, and whole.
	Oldest Version = 1
	// Batches adds batches of small documents, and deltas.
	Batches Version = 2
	// Newest is the version that two ends of this release agree on.
	Newest = Batches
)

// SchemaProtocol is the same in every version.
const SchemaProtocol = "/twigcast/schema/1"

// Control returns the protocol ID of the version's control stream.
func (v Version) Control() protocol.ID { return protocol.ID(fmt.Sprint("/twigcast/control/", v)) }

// Link returns the protocol ID of the version's links.
func (v Version) Link() protocol.ID { return protocol.ID(fmt.Sprint("/twigcast/link/", v)) }

// Versions lists them, newest first.
func Versions() []Version { return []Version{Batches, Oldest} }

// VersionOf returns the version of a control stream or link, or 0.
func VersionOf(id protocol.ID) Version {
	for _, v := range Versions() {
		if id == v.Control() || id == v.Link() {
			return v
		}
	}
	return 0
}

// NewCoding returns one end of a new link. Its host's bases may be nil.
func (v Version) NewCoding(bases *delivery.Bases) delivery.Link {
	return delivery.Link{Streaming: v >= Batches, Bases: bases}
}

// SetBase names a child's base, which may be zero, and the largest that it keeps.
func (f *Follow) SetBase(base delivery.Base, limit int64) {
	if f.Base = (&Base{Limit: uint64(limit)}); base.Seq > 0 {
		f.Base.Seq, f.Base.Digest = base.Seq, base.Digest[:]
	}
}

// ParseBase returns nil for a child that takes no deltas.
func (f *Follow) ParseBase() *delivery.Base {
	if f.Base == nil {
		return nil
	}
	base := &delivery.Base{Limit: int64(min(f.Base.Limit, math.MaxInt64))}
	if len(f.Base.Digest) == len(base.Digest) {
		base.Seq, base.Digest, base.Named = f.Base.Seq, delivery.BaseDigest(f.Base.Digest), true
	}
	return base
}
