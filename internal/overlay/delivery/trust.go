package delivery

import (
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/twigcast/twigcast/codec"
)

// Trust is whose signature a receiver accepts, and on what.
type Trust struct {
	Server  crypto.PubKey
	Channel string
	Limits  codec.Limits
	Proved  *Proved // of this server; may be nil
	// Keep takes each verified fragment of a result in a form that has them, packed
	// without a model, and its place among them. They are not kept otherwise.
	Keep func(number int, packed []byte) error
	// MaxMemory, unless zero, bounds the size of a delivery's blocks in memory. The rest
	// go to a temporary file in TempDir.
	MaxMemory int64
	TempDir   string
	// AcceptUnsigned is for a link whose sender is trusted, and may leave the proof out.
	AcceptUnsigned bool
}

func (t Trust) signedByServer(signed, signature []byte) bool {
	claim := [2]string{string(signed), string(signature)}
	if t.Proved.has(claim) {
		return true
	}
	ok, err := t.Server.Verify(signed, signature)
	if ok = ok && err == nil; ok {
		t.Proved.add(claim)
	}
	return ok
}

// Proved remembers the last few signatures of one server that were found good, so
// that a peer with many results in a document checks its signature once.
type Proved struct {
	mu     sync.Mutex
	claims [16][2]string // what was signed, and the signature
	next   int
}

func (p *Proved) has(claim [2]string) bool {
	if p == nil {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Contains(p.claims[:], claim)
}

func (p *Proved) add(claim [2]string) {
	if p != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.claims[p.next], p.next = claim, (p.next+1)%len(p.claims)
	}
}
