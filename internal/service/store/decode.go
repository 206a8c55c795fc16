package store

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/klauspost/compress/s2"

	"github.com/twigcast/twigcast/codec"
	varints "github.com/twigcast/twigcast/internal/base/stream"
)

// storedLimits are those for a document that was accepted, under whatever limits.
var storedLimits = codec.Limits{Size: 1 << 60, Node: codec.MaxNodeLimit, Depth: codec.MaxDepthLimit, Paths: math.MaxInt32}

// errUnparsed stops the reading of a document that is large or cut into fragments.
var errUnparsed = damaged("a document is too large, or is cut, to have a delta")

// A decoder turns one channel's frames into documents, for one call. It fetches
// the earlier frames that they need, and is quickest when given frames in order.
type decoder struct {
	*reader
	ctx     context.Context
	channel string

	run  uint64 // the last run of messages that was met
	text []byte // and the text of its first frame
	// previous is the last whole document or delta that was decoded.
	previous Stored
}

// messages returns the plain forms in a frame of formMessages.
func (d *decoder) messages(f frame) ([][]byte, error) {
	text, err := d.decompress(f)
	if err != nil {
		return nil, err
	}
	r, plain := varints.NewReader(text), make([][]byte, f.count)
	for i := range plain {
		plain[i] = r.Bytes(r.Int(r.Len()))
	}
	if r.Failed() || r.Len() > 0 {
		return nil, damaged("the messages from %d do not fit their record", f.first)
	}
	return plain, nil
}

func (d *decoder) decompress(f frame) (text []byte, err error) {
	payload, err := f.bytes()
	if err != nil {
		return nil, err
	}
	if size, err := s2.DecodedLen(payload); err != nil || size > maxMessagesBytes {
		return nil, damaged("the messages from %d have a wrong length", f.first)
	}
	if f.run == f.first {
		if text, err = s2.Decode(nil, payload); err == nil {
			d.run, d.text = f.run, text
		}
	} else if dictionary, failed := d.dictionary(f.run); failed != nil {
		return nil, failed
	} else {
		text, err = dictionary.Decode(nil, payload)
	}
	if err != nil {
		return nil, damaged("the messages from %d: %v", f.first, err)
	}
	return text, nil
}

func (d *decoder) dictionary(run uint64) (*s2.Dict, error) {
	if d.run != run {
		frames, err := d.source.frames(d.ctx, d.channel, run, 1)
		if err != nil {
			return nil, err
		}
		if start := frames[0]; start.form != formMessages || start.first != run || start.run != run {
			return nil, errNeeds(run)
		} else if _, err := d.decompress(start); err != nil {
			return nil, err
		}
	}
	dictionary := dictionaryOf(d.text)
	if dictionary == nil {
		return nil, errNeeds(run)
	}
	return dictionary, nil
}

func errNeeds(seq uint64) error {
	return damaged("it is coded against document %d, which is damaged", seq)
}

func parseMessage(plain []byte) (*codec.Document, error) {
	if len(plain) == 0 {
		return nil, ErrDeleted
	}
	b, err := codec.ParsePlain(plain, storedLimits)
	if err != nil {
		return nil, asDamage(err)
	}
	doc, err := codec.Assemble([]*codec.Block{b}, storedLimits)
	return doc, asDamage(err)
}

// asDamage is for errors from decoding bytes in memory, which will never succeed.
func asDamage(err error) error {
	if err == nil || errors.Is(err, codec.ErrCorrupt) {
		return err
	}
	return fmt.Errorf("%w: %w", codec.ErrCorrupt, err)
}

// readWhole hands take the blocks of a frame of formWhole.
func readWhole(f frame, sift func(*codec.Fragment) (bool, error), take func(*codec.Block) error) error {
	r, err := f.reader()
	if err != nil {
		return err
	}
	twc := &watchedReader{ReadCloser: r}
	defer twc.Close()
	err = codec.ReadBlocks(twc, codec.Options{Limits: storedLimits, Sift: sift}, take)
	if twc.failure != nil {
		return twc.failure
	}
	return asDamage(err)
}

// document decodes a frame of formWhole or formDelta. It starts from the nearest
// earlier document of the run that is at hand, or else from the run's start.
func (d *decoder) document(f frame) (doc *codec.Document, err error) {
	seq := f.first
	for ; seq > f.run; seq-- {
		if doc = d.atHand(seq - 1); doc != nil {
			break
		}
	}
	for seq < f.first {
		frames, err := d.source.frames(d.ctx, d.channel, seq, int(f.first-seq))
		if err != nil {
			return nil, err
		}
		for _, earlier := range frames[:min(len(frames), int(f.first-seq))] {
			if earlier.run != f.run || earlier.form != formWhole && earlier.form != formDelta {
				return nil, errNeeds(seq)
			}
			if doc, err = decodeAfter(doc, earlier); errors.Is(err, codec.ErrCorrupt) {
				return nil, errNeeds(seq)
			} else if err != nil {
				return nil, err
			}
			seq++
		}
	}
	if doc, err = decodeAfter(doc, f); err != nil {
		return nil, err
	}
	d.previous = Stored{Entry: f.entry(f.first), Doc: doc}
	return doc, nil
}

func (d *decoder) atHand(seq uint64) *codec.Document {
	if d.previous.Seq == seq {
		return d.previous.Doc
	}
	return d.recent.get(d.channel, seq).Doc
}

// decodeAfter is given the document before the frame's, unless that starts its run.
func decodeAfter(base *codec.Document, f frame) (_ *codec.Document, err error) {
	var blocks []*codec.Block
	size := 0
	take := func(b *codec.Block) error {
		if blocks, size = append(blocks, b), size+b.Size(); size > maxParsedSize {
			return errUnparsed
		}
		return nil
	}
	if f.form == formWhole {
		err = readWhole(f, func(*codec.Fragment) (bool, error) { return false, errUnparsed }, take)
	} else {
		err = readDelta(f, base, take)
	}
	if err != nil {
		return nil, err
	}
	doc, err := codec.Assemble(blocks, storedLimits)
	return doc, asDamage(err)
}

func readDelta(f frame, base *codec.Document, take func(*codec.Block) error) error {
	payload, err := f.bytes()
	if err != nil {
		return err
	}
	limits := storedLimits
	limits.Node = maxParsedSize
	for r := varints.NewReader(payload); r.Len() > 0; {
		isDelta, part := r.Int(1) == 1, r.Bytes(r.Int(r.Len()))
		var b *codec.Block
		switch {
		case r.Failed() || len(part) == 0:
			return damaged("the blocks of document %d do not fit their record", f.first)
		case isDelta:
			b, err = codec.Patch(part, base.Blocks(), limits)
		default:
			b, err = codec.Unpack(part, nil, limits)
		}
		if err == nil {
			err = take(b)
		}
		if err != nil {
			return asDamage(err)
		}
	}
	return nil
}
