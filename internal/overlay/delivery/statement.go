package delivery

import (
	"crypto/sha256"
	"errors"
	"math"
	"math/bits"
	"slices"
	"sort"
	"sync"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/stream"
	"github.com/twigcast/twigcast/sqit"
)

type hash = [sha256.Size]byte

// Trust is whose signature a receiver accepts, and on what.
type Trust struct {
	Server  crypto.PubKey
	Channel string
	Limits  codec.Limits
	Proved  *Proved // of this server; may be nil
	// Keep takes each verified fragment of a result in a form that has them, packed
	// without a model, and its place among them. They are not kept otherwise.
	Keep func(number int, packed []byte) error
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

// A leaf is all that the server says of one query's result.
type leaf struct {
	index   int
	query   QueryID
	after   uint64  // the query has no result between this document and that one
	digests []hash  // of the slice's blocks
	limit   int     // the Form.MaxFragment that they were cut to
	share   float64 // of the document that the slice is; known at the server
	extra   []byte  // what is not in the slice: atoms, or an error
}

// span is the leaves from to to-1, under one node of the Merkle tree.
type span struct{ from, to int }

// A statement is a signed Merkle tree, of which a peer knows some leaves and
// enough hashes to prove them.
type statement struct {
	trust     Trust
	seq       uint64
	signature []byte
	count     int
	byQuery   map[QueryID]*leaf
	hashes    map[span]hash
}

const (
	leafTag = iota
	nodeTag
	signedPrefix = "twigcast delivery 1"
)

func (l *leaf) hash() hash {
	var w stream.Writer
	w.Byte(leafTag)
	w.Raw(l.query[:])
	w.Uint(l.after)
	l.writeCount(&w)
	for _, d := range l.digests {
		w.Raw(d[:])
	}
	w.Raw(l.extra)
	return sha256.Sum256(w.Bytes())
}

// writeCount gives the number of digests, and any limit.
func (l *leaf) writeCount(w *stream.Writer) {
	if w.Int(2*len(l.digests) + min(l.limit, 1)); l.limit > 0 {
		w.Int(l.limit)
	}
}

// halves splits at the largest power of two, as RFC 6962 does.
func (s span) halves(leaves []*leaf) (left, right span, inLeft, inRight []*leaf) {
	mid := s.from + 1<<(bits.Len(uint(s.to-s.from-1))-1)
	n := sort.Search(len(leaves), func(i int) bool { return leaves[i].index >= mid })
	return span{s.from, mid}, span{mid, s.to}, leaves[:n], leaves[n:]
}

// climb works out a node's hash from leaves in order of index, and reads from the
// proof the hash of each subtree that has none of them.
func (s *statement) climb(node span, leaves []*leaf, proof *stream.Reader) (sum hash) {
	switch {
	case len(leaves) == 0:
		copy(sum[:], proof.Bytes(len(sum)))
	case node.to-node.from == 1:
		sum = leaves[0].hash()
	default:
		left, right, inLeft, inRight := node.halves(leaves)
		a := s.climb(left, inLeft, proof)
		b := s.climb(right, inRight, proof)
		sum = sha256.Sum256(slices.Concat([]byte{nodeTag}, a[:], b[:]))
	}
	s.hashes[node] = sum
	return sum
}

// prove writes what climb will read.
func (s *statement) prove(w *stream.Writer, node span, leaves []*leaf) {
	if len(leaves) == 0 {
		sum := s.hashes[node]
		w.Raw(sum[:])
	} else if node.to-node.from > 1 {
		left, right, inLeft, inRight := node.halves(leaves)
		s.prove(w, left, inLeft)
		s.prove(w, right, inRight)
	}
}

func byIndex(leaves []*leaf) []*leaf {
	return slices.SortedFunc(slices.Values(leaves), func(a, b *leaf) int { return a.index - b.index })
}

// signed returns the bytes that the signature is over.
func (s *statement) signed(leaves []*leaf, proof *stream.Reader) []byte {
	s.hashes = make(map[span]hash, 2*len(leaves))
	root := s.climb(span{0, s.count}, byIndex(leaves), proof)
	var w stream.Writer
	w.String(signedPrefix)
	w.String(s.trust.Channel)
	w.Uint(s.seq)
	w.Int(s.count)
	w.Raw(root[:])
	return w.Bytes()
}

func (s *statement) verify(leaves []*leaf, proof []byte) error {
	r := stream.NewReader(proof)
	signed := s.signed(leaves, r)
	if r.Failed() || r.Len() > 0 {
		return invalidf("the proof of document %d does not fit its leaves", s.seq)
	}
	claim := [2]string{string(signed), string(s.signature)}
	if s.trust.Proved.has(claim) {
		return nil
	}
	if ok, err := s.trust.Server.Verify(signed, s.signature); err != nil || !ok {
		return invalidf("the server did not sign this result of document %d", s.seq)
	}
	s.trust.Proved.add(claim)
	return nil
}

// writeHeader leaves out what the receiver, whose leaf is the first, can supply:
// its query and, unless the header is for a ticket, the digest of a lone block.
func (s *statement) writeHeader(w *stream.Writer, leaves []*leaf, ticket bool) {
	w.Uint(s.seq)
	writeBytes(w, s.signature)
	w.Int(s.count)
	w.Int(len(leaves))
	for i, l := range leaves {
		w.Int(l.index)
		if i > 0 {
			w.Raw(l.query[:])
		}
		w.Uint(s.seq - 1 - l.after)
		l.writeCount(w)
		if i > 0 || len(l.digests) > 1 || ticket {
			for _, d := range l.digests {
				w.Raw(d[:])
			}
		}
		writeBytes(w, l.extra)
	}
	s.prove(w, span{0, s.count}, byIndex(leaves))
}

// readHeader returns the leaves as listed, and the proof, not yet verified.
func readHeader(data []byte, trust Trust, query QueryID, ticket bool) (*statement, []*leaf, []byte, error) {
	r := stream.NewReader(data)
	s := &statement{trust: trust, seq: r.Uint(), signature: readBytes(r), count: r.Int(math.MaxInt32), byQuery: map[QueryID]*leaf{}}
	var leaves []*leaf
	taken := map[int]bool{}
	for n := r.Int(s.count); len(leaves) < n && !r.Failed(); {
		l := &leaf{index: r.Int(s.count - 1), query: query}
		if len(leaves) > 0 {
			copy(l.query[:], r.Bytes(len(l.query)))
		}
		gap := r.Uint()
		count := r.Int(2*(r.Len()/sha256.Size) + 3)
		if l.after, l.digests = s.seq-1-gap, make([]hash, count/2); count%2 == 1 {
			if l.limit = r.Int(MaxFragment); l.limit < MinFragment {
				r.Fail()
			}
		}
		if len(leaves) > 0 || len(l.digests) > 1 || ticket {
			for i := range l.digests {
				copy(l.digests[i][:], r.Bytes(sha256.Size))
			}
		}
		if l.extra = readBytes(r); gap >= s.seq || taken[l.index] || s.byQuery[l.query] != nil {
			r.Fail()
		}
		leaves, taken[l.index], s.byQuery[l.query] = append(leaves, l), true, l
	}
	if r.Failed() || len(leaves) == 0 {
		return nil, nil, nil, invalidf("a malformed header")
	}
	return s, leaves, r.Rest(), nil
}

func writeBytes(w *stream.Writer, data []byte) {
	w.Int(len(data))
	w.Raw(data)
}

func readBytes(r *stream.Reader) []byte { return r.Bytes(r.Int(r.Len())) }

// writeExtra gives nothing for a result that is only nodes.
func writeExtra(result sqit.Result) []byte {
	var w stream.Writer
	if result.Err != nil {
		writeBytes(&w, []byte(result.Err.Error()))
	} else if len(result.Atoms) > 0 {
		w.Int(0)
	}
	for _, a := range result.Atoms {
		for _, text := range [...]string{a.Kind, a.Name, a.Text} {
			writeBytes(&w, []byte(text))
		}
		w.Int(a.After)
	}
	return w.Bytes()
}

func readExtra(extra []byte) (result sqit.Result, err error) {
	if len(extra) == 0 {
		return result, nil
	}
	r := stream.NewReader(extra)
	if cause := readBytes(r); len(cause) > 0 {
		result.Err = errors.New(string(cause))
	}
	for r.Len() > 0 {
		result.Atoms = append(result.Atoms, sqit.Atom{
			Kind: string(readBytes(r)), Name: string(readBytes(r)), Text: string(readBytes(r)), After: r.Int(math.MaxInt32),
		})
	}
	if r.Failed() {
		return sqit.Result{}, invalidf("a malformed result")
	}
	return result, nil
}
