package delivery

import (
	"crypto/sha256"
	"errors"
	"math"

	"github.com/twigcast/twigcast/internal/base/stream"
	"github.com/twigcast/twigcast/sqit"
)

// A leaf is all that the server says of one query's result.
type leaf struct {
	index   int
	query   QueryID
	after   uint64 // the query has no result between this document and that one
	digests []hash // of the slice's blocks
	limit   int    // the Form.MaxFragment that they were cut to
	size    int    // of the slice; known at the server
	extra   []byte // what is not in the slice: atoms, or an error
}

// A statement is a signed Merkle tree, of which a peer knows some leaves and
// enough hashes to prove them.
type statement struct {
	trust     Trust
	seq       uint64
	signature []byte // empty if it came without one
	byQuery   map[QueryID]*leaf
	merkleTree
}

const signedPrefix = "twigcast delivery 1"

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

// signed returns the bytes that the signature is over.
func (s *statement) signed(leaves []*leaf, proof *stream.Reader) []byte {
	hashed := make([]treeLeaf, len(leaves))
	for i, l := range leaves {
		hashed[i] = treeLeaf{l.index, l.hash()}
	}
	root := s.root(hashed, proof)
	var w stream.Writer
	w.String(signedPrefix)
	w.String(s.trust.Channel)
	w.Uint(s.seq)
	w.Int(s.count)
	w.Raw(root[:])
	return w.Bytes()
}

func (s *statement) verify(leaves []*leaf, proof []byte) error {
	if len(s.signature) == 0 && s.trust.AcceptUnsigned {
		return nil
	}
	r := stream.NewReader(proof)
	signed := s.signed(leaves, r)
	if r.Failed() || r.Len() > 0 {
		return invalidf("the proof of document %d does not fit its leaves", s.seq)
	}
	if !s.trust.signedByServer(signed, s.signature) {
		return invalidf("the server did not sign this result of document %d", s.seq)
	}
	return nil
}

type headerForm int

const (
	signedHeader headerForm = iota
	unsignedHeader
	ticketHeader
)

// writeHeader leaves out what the receiver, whose leaf is the first, can supply:
// its query and, unless the header is for a ticket, the digest of a lone block.
func (s *statement) writeHeader(w *stream.Writer, leaves []*leaf, form headerForm) {
	w.Uint(s.seq)
	if form == unsignedHeader {
		w.Int(0)
	} else {
		writeBytes(w, s.signature)
	}
	w.Int(s.count)
	w.Int(len(leaves))
	for i, l := range leaves {
		w.Int(l.index)
		if i > 0 {
			w.Raw(l.query[:])
		}
		w.Uint(s.seq - 1 - l.after)
		l.writeCount(w)
		if i > 0 || len(l.digests) > 1 || form == ticketHeader {
			for _, d := range l.digests {
				w.Raw(d[:])
			}
		}
		writeBytes(w, l.extra)
	}
	if form != unsignedHeader {
		places := make([]treeLeaf, len(leaves))
		for i, l := range leaves {
			places[i].index = l.index
		}
		s.prove(w, places)
	}
}

// readHeader returns the leaves as listed, and the proof, not yet verified.
func readHeader(data []byte, trust Trust, query QueryID, ticket bool) (*statement, []*leaf, []byte, error) {
	r := stream.NewReader(data)
	s := &statement{trust: trust, seq: r.Uint(), signature: readBytes(r), byQuery: map[QueryID]*leaf{}}
	s.count = r.Int(math.MaxInt32)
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
