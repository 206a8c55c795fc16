package codec

import (
	"encoding/binary"
	"fmt"
	"math"
	"sync"

	"github.com/twigcast/twigcast/codec/internal/entropy"
	"github.com/twigcast/twigcast/internal/base/stream"
)

// section is part of a packed block, not yet decoded.
type section func() ([]byte, error)

func splitSections(data []byte, model *Model, limits Limits) ([]section, error) {
	r := stream.NewReader(data)
	method, history := r.Int(127), []byte(nil)
	switch method {
	case methodZstd, methodMixed:
	case methodZstd + version2, methodMixed + version2:
		method -= version2
	case methodModel:
		if check := r.Bytes(2); model == nil || r.Failed() || binary.LittleEndian.Uint16(check) != model.check {
			return nil, corruptf("a block was packed against a model that is not at hand")
		}
		history = model.history
	default:
		return nil, corruptf("a block has the unknown method %d", method)
	}
	var sections []section
	for room := maxPayload(limits); r.Len() > 0 && len(sections) < limits.Paths+2; {
		size := r.Int(math.MaxInt32)
		coded := r.Bytes(r.Int(r.Len()))
		room -= size
		if room < 0 {
			return nil, errNodeLimit(limits)
		}
		sections = append(sections, func() (raw []byte, err error) {
			switch {
			case size == 0:
			case method == methodMixed:
				raw, err = entropy.Unmix(coded, size)
			default:
				raw, err = entropy.Unzstd(coded, size, history)
			}
			if err != nil {
				return nil, fmt.Errorf("%w: %w", ErrCorrupt, err)
			}
			return raw, nil
		})
	}
	if r.Failed() || r.Len() > 0 || len(sections) == 0 {
		return nil, corruptf("a block's sections do not fit it")
	}
	return sections, nil
}

// Unpack reads what Pack or PackLatest wrote, and keeps data. It decodes and checks the
// structure; a large block's values wait until they are needed.
func Unpack(data []byte, model *Model, limits Limits) (*Block, error) {
	limits = limits.complete()
	sections, err := splitSections(data, model, limits)
	if err != nil {
		return nil, err
	}
	head, err := sections[0]()
	if err != nil {
		return nil, err
	}
	b, r := new(Block), stream.NewReader(head)
	tokens, err := b.readHeader(r, limits)
	if err != nil {
		return nil, err
	}
	a := readAutomaton(r, b.paths)
	if !r.Failed() {
		b.tokens = make([]uint32, tokens)
	}
	if r.Failed() || !a.run(b.tokens, a.path) || !b.countNodes() {
		return nil, corruptf("the nodes of block %d are not a tree", b.number)
	}
	b.marks = b.readSelection(r)
	b.columns = newColumns(b, a, needsVersion2(data))
	b.prepare(b.columns.rows)
	if b.Size() <= smallBlock {
		err = b.columns.readInline(r, len(sections))
		if !b.columns.lists { // Pack can then use the same bytes
			b.payload = sync.OnceValue(func() *stream.Writer {
				w := new(stream.Writer)
				w.Raw(head)
				return w
			})
		}
	} else {
		err = b.columns.locateSections(r, sections)
	}
	if err != nil {
		return nil, err
	}
	return b, nil
}
