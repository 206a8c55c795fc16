package changes

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/record"
	"github.com/twigcast/twigcast/sqit"
)

// A stored result is a version byte and then pieces, each after its length as a
// varint. The first piece is the items that are no nodes, as a JSON list. The
// others are the packed blocks of the slice that holds the nodes.
//
// Version 1 has no version byte. It is a JSON list of [Change], and is still read.
const storedVersion = 2

type storedAtom struct {
	Kind  string `json:"kind"`
	Name  string `json:"name,omitempty"`
	Text  string `json:"text"`
	After int    `json:"after,omitempty"`
}

// storedLimits admit whatever could have been stored.
var storedLimits = codec.Limits{Size: 1 << 60, Node: codec.MaxNodeLimit, Depth: codec.MaxDepthLimit, Paths: math.MaxInt32}

// Encode returns the result of the last Update, in the form that Load reads.
func (t *Tracker) Encode() []byte {
	data := []byte{storedVersion}
	add := func(piece []byte) { data = append(binary.AppendUvarint(data, uint64(len(piece))), piece...) }
	atoms := make([]storedAtom, len(t.result.Atoms))
	for i, a := range t.result.Atoms {
		atoms[i] = storedAtom{a.Kind, a.Name, a.Text, a.After}
	}
	listed, _ := json.Marshal(atoms) // of strings and numbers
	add(listed)
	if t.doc == nil {
		return data
	}
	for i, share := range t.doc.Split(t.result.Nodes) {
		if len(share) > 0 {
			add(t.doc.Blocks()[i].Cut(share).Block.Pack(codec.Fast, nil))
		}
	}
	return data
}

// Load makes a stored result the last one. It does not keep data.
func (t *Tracker) Load(data []byte) error {
	var records iter.Seq[record.Record]
	var err error
	switch {
	case bytes.HasPrefix(data, []byte("[")):
		records, err = decodeVersion1(data)
	case bytes.HasPrefix(data, []byte{storedVersion}):
		records, err = decode(bytes.Clone(data[1:]))
	default:
		err = errors.New("it is damaged, or from a later version of twigcast")
	}
	if err == nil {
		t.items, err = t.summarise(records)
	}
	if err != nil {
		return fmt.Errorf("cannot read the last result that was stored for --changes: %w", err)
	}
	return nil
}

func decode(data []byte) (iter.Seq[record.Record], error) {
	var pieces [][]byte
	for len(data) > 0 || len(pieces) == 0 {
		size, n := binary.Uvarint(data)
		if n <= 0 || size > uint64(len(data)-n) {
			return nil, io.ErrUnexpectedEOF
		}
		pieces, data = append(pieces, data[n:n+int(size)]), data[n+int(size):]
	}
	var atoms []storedAtom
	if err := json.Unmarshal(pieces[0], &atoms); err != nil {
		return nil, err
	}
	var result sqit.Result
	for _, a := range atoms {
		result.Atoms = append(result.Atoms, sqit.Atom{Kind: a.Kind, Name: a.Name, Text: a.Text, After: a.After})
	}
	if len(pieces) == 1 {
		return record.Of(nil, result), nil
	}
	var blocks []*codec.Block
	for _, packed := range pieces[1:] {
		b, err := codec.Unpack(packed, nil, storedLimits)
		if err == nil {
			err = b.Err()
		}
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, b)
	}
	doc, err := codec.Assemble(blocks, storedLimits)
	if err != nil {
		return nil, err
	}
	result.Nodes = doc.Marked()
	return record.Of(doc, result), nil
}

// decodeVersion1 parses the stored elements again, as the children of one document,
// so that fields and keys can be evaluated on them.
func decodeVersion1(data []byte) (iter.Seq[record.Record], error) {
	var stored []Change
	if err := json.Unmarshal(data, &stored); err != nil {
		return nil, err
	}
	texts := []io.Reader{strings.NewReader("<items>")}
	for _, c := range stored {
		if c.Kind == "element" {
			texts = append(texts, strings.NewReader(c.XML))
		}
	}
	elements := parseOrNil(io.MultiReader(append(texts, strings.NewReader("</items>"))...))
	return func(yield func(record.Record) bool) {
		next := codec.Node(2) // after the root and <items>
		for _, c := range stored {
			var r record.Record
			if c.Kind == "root" {
				r.Doc = parseOrNil(strings.NewReader(c.XML))
			} else if c.Kind == "element" && elements != nil && int(next) < elements.Tree().Len() {
				r.Doc, r.Node = elements, next
				next = elements.Tree().End(next)
			}
			if r.Doc == nil {
				r.Literal, r.Key = &record.Literal{Kind: c.Kind, Text: c.Text, XML: c.XML}, c.Key
			}
			if !yield(r) {
				return
			}
		}
	}, nil
}

// parseOrNil drops any error, since an item can still be compared by its text.
func parseOrNil(xml io.Reader) *codec.Document {
	doc, err := codec.Read(xml, codec.Options{Limits: storedLimits})
	if err != nil {
		return nil
	}
	return doc
}
