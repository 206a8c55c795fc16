package xmlscan

import (
	"math"
	"sync"
)

// Setting a scanner up costs several times as much as scanning a short message,
// and a feed's messages use the same names again and again. So a scanner that has
// read a document to its end is kept for the next, with its buffers and names.
var scanners sync.Pool

const (
	// maxLent is the weight of the largest batch that is lent and not handed over.
	maxLent = 128 << 10
	// A scanner is not kept once its tables or buffers have grown beyond these.
	maxKeptEntries = 4096
	maxKeptBytes   = 512 << 10
)

func newScanner(o Options, emit func(*Batch) error) *scanner {
	var s *scanner
	// Names from earlier documents do not count against the limit on paths. That
	// must not matter, so a low limit gets a scanner that has none.
	if o.Limits.Paths > 16*maxKeptEntries {
		s, _ = scanners.Get().(*scanner)
	}
	if s == nil {
		s = &scanner{in: new(input)}
		s.initNames()
	}
	s.Options, s.emit = o, emit
	s.beginDocument()
	return s
}

// release offers a scanner for reuse after a well-formed document, which leaves no
// namespace bound.
func (s *scanner) release() {
	entries := len(s.byRaw) + len(s.uris) + len(s.table.slots)/4
	// A DTD attaches declarations to names.
	if s.dtd != nil || entries > maxKeptEntries || s.nameBytes+cap(s.in.buf) > maxKeptBytes || s.table.document == math.MaxUint32 {
		return
	}
	*s.in = input{raw: s.in.raw[:0], buf: s.in.buf[:0]}
	s.Options, s.emit, s.window = Options{}, nil, window{marks: s.marks}
	s.progress = progress{
		batch: Batch{Tokens: s.batch.Tokens[:0], Ends: s.batch.Ends[:0], Values: s.batch.Values[:0]},
		open:  s.open[:0], attrs: s.attrs[:0],
	}
	scanners.Put(s)
}

// finish emits the last batch. Unless that is lent, its memory goes with it.
func (s *scanner) finish() error {
	s.batch.Lent = s.Lend && s.batch.Number == 0 && s.batch.weight() <= maxLent && cap(s.batch.Values) <= maxKeptBytes
	err := s.flush()
	if !s.batch.Lent {
		s.batch, s.paths = Batch{}, nil
	}
	return err
}
