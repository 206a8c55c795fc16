package delivery

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/twigcast/twigcast/codec"
)

// How an entry of a batch's message gives a result's nodes.
const (
	noNodes     = iota
	markedNodes // they are the block's marks
	listedNodes // a selection follows
	nodeForms
)

// A listing is a leaf as one message has it.
type listing struct {
	leaf    *batchLeaf
	slot    uint64 // 0 for a query below the receiver
	after   uint64
	results []batchResult
	nodes   []codec.Selection // by result, local to the slice that is sent
}

// A Message is a batch narrowed for one child, ready to be sent.
type Message struct {
	// Body has passed through the link's coder. It is nil if no target could be served.
	Body []byte
	// Proof is nil for a child that trusts the link.
	Proof []byte
	// Refused has the slots of the targets whose results the holder lacks.
	Refused []uint64
}

// Narrow makes the message for some requests of one child: for each document one slice,
// the union of their results, and where in it each result lies. With proof, which only
// the server may leave out, the child can verify the results and pass them on.
func (b *Batch) Narrow(link *Link, targets []Target, proof bool) (m Message, err error) {
	b.mu.Lock()
	if proof {
		if err = b.seal(); errors.Is(err, ErrLacking) {
			b.mu.Unlock()
			for _, t := range targets {
				m.Refused = append(m.Refused, t.Slot)
			}
			return m, nil
		}
	}
	listings := b.list(targets, proof, &m)
	cuts := b.cutUnions(listings)
	listings = b.addBelow(listings, targets, cuts)
	if proof && err == nil && len(listings) > 0 {
		m.Proof = b.writeProof(listings)
	}
	b.unlock()
	if err == nil && len(listings) > 0 {
		m.Body = link.encode(nil, b.appendBody(link.scratch, listings, cuts))
	}
	return m, err
}

func (b *Batch) list(targets []Target, proof bool, m *Message) (listings []listing) {
	for _, t := range targets {
		l := b.byQuery[t.Query]
		if l == nil || !b.verify(l) {
			m.Refused = append(m.Refused, t.Slot)
			continue
		}
		listed := listing{leaf: l, slot: t.Slot, after: l.after, results: l.results}
		// A proof is of all the results. Without one, those that the child has can stay behind.
		for !proof && len(t.Below) == 0 && len(listed.results) > 1 && listed.results[0].doc.seq <= t.Position {
			listed.after, listed.results = listed.results[0].doc.seq, listed.results[1:]
		}
		listings = append(listings, listed)
	}
	return listings
}

// cutUnions returns the slice to send of each document, and gives the listings their nodes.
func (b *Batch) cutUnions(listings []listing) map[*batchDocument]*cut {
	unions := make(map[*batchDocument]codec.Selection, len(b.documents))
	for _, l := range listings {
		for _, r := range l.results {
			if len(r.nodes) > 0 {
				unions[r.doc] = union(unions[r.doc], r.nodes)
			}
		}
	}
	cuts := make(map[*batchDocument]*cut, len(unions))
	for d, nodes := range unions {
		cuts[d] = d.cut(nodes)
	}
	for i := range listings {
		listings[i].rebase(cuts)
	}
	return cuts
}

// union changes neither of its arguments.
func union(a, b codec.Selection) codec.Selection {
	if len(a) == 0 || equalSelections(a, b) {
		return b
	}
	both := make(codec.Selection, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0].Path < b[0].Path:
			both, a = append(both, a[0]), a[1:]
		case a[0].Path > b[0].Path:
			both, b = append(both, b[0]), b[1:]
		default:
			all := slices.Concat(a[0].Runs, b[0].Runs)
			slices.SortFunc(all, func(x, y codec.Run) int { return cmp.Compare(x.From, y.From) })
			runs := all[:0]
			for _, r := range all {
				runs = codec.AppendRun(runs, r)
			}
			both, a, b = append(both, codec.PathRuns{Path: a[0].Path, Runs: runs}), a[1:], b[1:]
		}
	}
	return append(append(both, a...), b...)
}

// rebase reports whether the slices hold all of the listing's results.
func (l *listing) rebase(cuts map[*batchDocument]*cut) (ok bool) {
	l.nodes = make([]codec.Selection, len(l.results))
	for i, r := range l.results {
		if len(r.nodes) == 0 {
			continue
		}
		if c := cuts[r.doc]; c == nil {
			return false
		} else if l.nodes[i], ok = c.rebase(r.nodes); !ok {
			return false
		}
	}
	return true
}

// addBelow leaves out a query whose results the slices lack. Its subscribers are told to
// fetch them from the server.
func (b *Batch) addBelow(listings []listing, targets []Target, cuts map[*batchDocument]*cut) []listing {
	if len(listings) == 0 || !slices.ContainsFunc(targets, func(t Target) bool { return len(t.Below) > 0 }) {
		return listings
	}
	own, seen := len(listings), map[*batchLeaf]bool{nil: true}
	for _, l := range listings {
		seen[l.leaf] = true
	}
	for _, t := range targets {
		for _, q := range t.Below {
			if l := b.byQuery[q]; !seen[l] {
				seen[l] = true
				if below := (listing{leaf: l, after: l.after, results: l.results}); below.rebase(cuts) {
					listings = append(listings, below)
				}
			}
		}
	}
	slices.SortFunc(listings[own:], func(x, y listing) int { return x.leaf.index - y.leaf.index })
	return listings
}

// appendBody writes what the package comment calls a batch's body.
func (b *Batch) appendBody(buf []byte, listings []listing, cuts map[*batchDocument]*cut) []byte {
	type entry struct{ listing, result int }
	number := func(n uint64) { buf = binary.AppendUvarint(buf, n) }
	entries := make(map[*batchDocument][]entry, len(b.documents))
	buf = append(append(buf, b.trust.Channel...), 0)
	number(b.first)
	number(b.last - b.first)
	number(uint64(len(listings)))
	for i, l := range listings {
		number(l.slot)
		buf = append(buf, l.leaf.query[:]...)
		number(l.results[0].doc.seq - 1 - l.after)
		for j, r := range l.results {
			entries[r.doc] = append(entries[r.doc], entry{i, j})
		}
	}
	next := b.first
	for _, d := range b.documents {
		if len(entries[d]) == 0 {
			continue
		}
		number(d.seq - next)
		next = d.seq + 1
		// The length comes in four bytes, so that the block can be written in place.
		at := len(buf)
		buf = append(buf, 0, 0, 0, 0)
		if c := cuts[d]; c != nil {
			buf = c.block.AppendPlain(buf)
		}
		binary.BigEndian.PutUint32(buf[at:], uint32(len(buf)-at-4))
		number(uint64(len(entries[d])))
		for _, e := range entries[d] {
			l := &listings[e.listing]
			buf = appendEntry(buf, e.listing, cuts[d], l.nodes[e.result], l.results[e.result].extra)
		}
	}
	return buf
}

func appendEntry(buf []byte, listing int, slice *cut, nodes codec.Selection, extra []byte) []byte {
	form := listedNodes
	if len(nodes) == 0 {
		form = noNodes
	} else if equalSelections(nodes, slice.block.Marked()) {
		form = markedNodes
	}
	buf = binary.AppendUvarint(buf, uint64(listing*nodeForms+form))
	if form == listedNodes {
		selection := slice.block.AppendSelection(nil, nodes)
		buf = append(binary.AppendUvarint(buf, uint64(len(selection))), selection...)
	}
	return append(binary.AppendUvarint(buf, uint64(len(extra))), extra...)
}
