package store

import (
	"context"
	"errors"
	"io"
	"math"

	"github.com/twigcast/twigcast/codec"
)

// storedLimits are those for a document that was accepted, under whatever limits.
var storedLimits = codec.Limits{Size: 1 << 60, Node: codec.MaxNodeLimit, Depth: codec.MaxDepthLimit, Paths: math.MaxInt32}

// AppendBatch implements Log.
func (e *Embedded) AppendBatch(ctx context.Context, channel string, documents []Pending) ([]Appended, error) {
	return appendEach(ctx, e, channel, documents)
}

// AppendBatch implements Log.
func (j *JetStream) AppendBatch(ctx context.Context, channel string, documents []Pending) ([]Appended, error) {
	return appendEach(ctx, j, channel, documents)
}

// ReadBatch implements Log.
func (e *Embedded) ReadBatch(ctx context.Context, channel string, after uint64, _ int) ([]Stored, error) {
	return readOne(ctx, e, channel, after+1)
}

// ReadBatch implements Log.
func (j *JetStream) ReadBatch(ctx context.Context, channel string, after uint64, _ int) ([]Stored, error) {
	return readOne(ctx, j, channel, after+1)
}

func appendEach(ctx context.Context, log Log, channel string, documents []Pending) (results []Appended, _ error) {
	for _, p := range documents {
		entry, err := log.Append(ctx, channel, p.Key, func(w io.Writer) error { return p.Doc.Compress(w, codec.Default) })
		if err != nil && !errors.Is(err, ErrKeyReused) {
			return nil, err
		}
		results = append(results, Appended{entry, err})
	}
	return results, nil
}

func readOne(ctx context.Context, log Log, channel string, seq uint64) ([]Stored, error) {
	if x, err := log.Extent(ctx, channel); err != nil || seq > x.Head {
		return nil, err
	}
	var doc *codec.Document
	r, entry, err := log.Open(ctx, channel, seq)
	if err == nil {
		defer r.Close()
		isCut := errors.New("cut into fragments")
		if entry.Size <= inlineLimit {
			doc, err = codec.Read(r, codec.Options{Limits: storedLimits, Sift: func(*codec.Fragment) (bool, error) { return false, isCut }})
		}
		if err == nil || errors.Is(err, isCut) {
			return []Stored{{Entry: entry, Doc: doc}}, nil
		}
	}
	if Lost(err) {
		return []Stored{{Entry: Entry{Seq: seq}, Err: err}}, nil
	}
	return nil, err
}
