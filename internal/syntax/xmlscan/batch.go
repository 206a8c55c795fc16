package xmlscan

import "slices"

// Kind is the kind of a node.
type Kind uint8

// The kinds, which codec.Kind documents.
const (
	Root Kind = iota
	Element
	Attribute
	Text
	Comment
	Instruction
	Namespace
	Prolog
)

// Path is one distinct route from the root to a node. Path 0 is the root.
type Path struct {
	Parent               uint32
	Kind                 Kind
	ID                   bool
	Space, Prefix, Local string
}

// NodeWeight is what a node adds to the size of a batch besides its value.
const NodeWeight = 8

// A Batch is a run of nodes in document order that stands alone: it begins
// with the root and the elements still open, each with its namespace
// declarations. A path fixes its node's depth, so there are no end tags.
type Batch struct {
	Paths  []Path   // all of the document's paths so far; never rewritten
	Tokens []uint32 // each node's path
	Ends   []uint32 // where each node's value ends in Values
	Values []byte
	Number int
	Since  []int // for each repeated ancestor, the batch in which it began
	Tail   int   // how many nodes of the last branch go on in the next batch
	// Lent says that this is the whole of a small document, and that the scanner will
	// reuse the slices once emit has returned.
	Lent bool
}

func (b *Batch) weight() int { return len(b.Values) + NodeWeight*len(b.Tokens) }

// add appends a node whose value is whatever was put in Values since the last.
func (b *Batch) add(path uint32) {
	b.Tokens = append(b.Tokens, path)
	b.Ends = append(b.Ends, uint32(len(b.Values)))
}

func (b *Batch) addValue(path uint32, value []byte) {
	b.Values = append(b.Values, value...)
	b.add(path)
}

// truncate keeps the first n nodes, which must be some.
func (b *Batch) truncate(n int) {
	b.Tokens, b.Ends, b.Values = b.Tokens[:n], b.Ends[:n], b.Values[:b.Ends[n-1]]
}

// reserve makes room at once for a batch of some weight, which spares append's
// copying. It expects the same mix of nodes and values as in a sample.
func (b *Batch) reserve(weight int, sample *Batch) {
	const slack = 1.25
	scale := slack * float64(weight) / float64(sample.weight())
	values, nodes := min(int(scale*float64(len(sample.Values))), weight+weight/16), int(scale*float64(len(sample.Tokens)))
	b.Values = slices.Grow(b.Values, max(0, values-len(b.Values)))
	b.Tokens = slices.Grow(b.Tokens, max(0, nodes-len(b.Tokens)))
	b.Ends = slices.Grow(b.Ends, max(0, nodes-len(b.Ends)))
}

// growFirstBatch makes room for the rest of a document that is no short message, once
// enough has been read to know its mix. An input of unknown size gets its room in steps.
func (s *scanner) growFirstBatch() {
	const step = 4
	weight := s.batch.weight()
	if s.reserved == s.Batch || weight <= max(s.reserved, 2*firstChunk) {
		return
	}
	expected := step * float64(weight)
	if s.Size >= s.in.total { // or else it is unknown, or that of a zipped file
		expected = float64(weight) * float64(s.Size) / float64(s.in.total)
	}
	s.reserved = int(min(float64(s.Batch), expected))
	s.batch.reserve(s.reserved, &s.batch)
}

// MaxWeight is the size that no batch exceeds under the limit on one node.
func MaxWeight(nodeLimit int) int { return nodeLimit + 3*DefaultBatch }

// maybeCut ends a full batch before the node about to start. While the innermost
// open element is small it lets the batch grow, to twice its size at most. Records
// then stay whole, and queries on records can be answered batch by batch.
func (s *scanner) maybeCut() error {
	weight := s.batch.weight()
	inSmallElement := s.emitted+int64(weight)-s.open[len(s.open)-1].startWeight < int64(s.Batch/2)
	if inSmallElement && weight < s.cutAt+s.Batch {
		return nil
	}
	s.batch.Tail = len(s.open)
	if err := s.flush(); err != nil {
		return err
	}
	full := s.batch
	s.batch = s.emptyBatch(&full)
	s.batch.Number = full.Number + 1
	for depth, e := range s.open {
		s.batch.Since = append(s.batch.Since, e.batch)
		s.batch.add(e.path)
		s.open[depth].token = 0
		end := len(s.scope)
		if depth+1 < len(s.open) {
			end = s.open[depth+1].scope
		}
		for _, d := range s.scope[e.scope:end] {
			s.batch.Values = append(s.batch.Values, d.uri.text...)
			s.batch.add(d.path)
		}
	}
	s.kept = len(s.batch.Tokens)
	// The open elements are repeated in each batch. Making room for at least as much
	// again keeps the output linear in the input, however deep the nesting.
	repeated := s.batch.weight()
	s.cutAt = repeated + max(repeated, s.Batch)
	return nil
}

// emptyBatch returns a batch with room for the like of a full one. Getting and clearing
// that memory takes about as long as filling it, so in a long document another
// goroutine prepares each batch while the one before is being filled.
func (s *scanner) emptyBatch(full *Batch) Batch {
	weight, sample := s.Batch, Batch{Tokens: full.Tokens, Values: full.Values} // only their lengths are read
	prepare := func() (b Batch) {
		b.reserve(weight, &sample)
		return b
	}
	prepared := s.nextBatch
	if full.Number > 0 && weight == DefaultBatch {
		next := make(chan Batch, 1)
		s.nextBatch = next
		go func() { next <- prepare() }()
	}
	if prepared == nil {
		return prepare()
	}
	return <-prepared
}

func (s *scanner) flush() error {
	if err := s.checkWeight(); err != nil {
		return err
	}
	s.emitted += int64(s.batch.weight())
	full := s.batch
	full.Paths = s.paths
	return s.emit(&full)
}

func (s *scanner) checkWeight() error {
	if s.batch.weight() > MaxWeight(s.Limits.Node) {
		return s.failNodeSize()
	}
	return nil
}

func (s *scanner) failNodeSize() error {
	return s.fail(s.pos, "a tag or text is longer than the node limit of %d bytes", s.Limits.Node)
}
