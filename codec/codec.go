package codec

import (
	"bufio"
	"errors"
	"io"
	"sync"

	"github.com/twigcast/twigcast/codec/internal/entropy"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// blocksAtOnce bounds the blocks in work, and with them the memory of
// streaming, whatever the number of processors.
const blocksAtOnce = 3

// weightPerByte is the most that a byte of XML adds to Block.Size, entities aside.
const weightPerByte = 4

// eachBlock reads XML or .twc, told apart by content. It runs work on several
// blocks at once, and hands the results to take in order.
func eachBlock[T any](src io.Reader, o Options, work func(*Block) (T, error), take func(T) error) error {
	type sized struct {
		value T
		size  int
	}
	limits, total := o.Limits.complete(), int64(0)
	r, compressed, err := sniff(src)
	if err != nil {
		return err
	}
	jobs := parallel.NewPipeline(blocksAtOnce, func(s sized) error {
		if total += int64(s.size); compressed && total/weightPerByte > limits.Size {
			return errSizeLimit(limits)
		}
		return take(s.value)
	})
	start := func(open func() (*Block, error)) error {
		return jobs.Go(func() (sized, error) {
			b, err := open()
			if err != nil {
				return sized{}, err
			}
			value, err := work(b)
			return sized{value, b.Size()}, err
		})
	}
	if compressed {
		err = readBlocks(r, limits, o.Sift, start)
	} else {
		err = xmlscan.Scan(r, o.scanning(src), func(batch *xmlscan.Batch) error {
			if !batch.Lent {
				return start(func() (*Block, error) { return blockOf(batch), nil })
			}
			value, err := work(blockOfLent(batch))
			if err != nil {
				return err
			}
			return take(value)
		})
		if _, borrowed := src.(*bufio.Reader); !borrowed {
			r.Reset(nil)
			readers.Put(r)
		}
	}
	if fault, ok := errors.AsType[*xmlscan.Fault](err); ok {
		return (*SyntaxError)(fault)
	} else if err != nil {
		return err
	}
	return jobs.Wait()
}

var readers = sync.Pool{New: func() any { return bufio.NewReader(nil) }}

func sniff(src io.Reader) (r *bufio.Reader, compressed bool, err error) {
	r, buffered := src.(*bufio.Reader)
	if !buffered {
		r = readers.Get().(*bufio.Reader)
		r.Reset(src)
	}
	head, err := r.Peek(len(magic))
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return r, IsCompressed(head), err
}

// ReadBlocks reads XML, gzipped XML or .twc, told apart by content, and hands
// the blocks to take in order. It holds only a few at a time.
func ReadBlocks(src io.Reader, o Options, take func(*Block) error) error {
	return eachBlock(src, o, func(b *Block) (*Block, error) { return b, nil }, take)
}

// Read reads a whole document from XML, gzipped XML or .twc. The values of a
// .twc stay compressed until they are needed.
func Read(src io.Reader, o Options) (*Document, error) {
	var blocks []*Block
	err := ReadBlocks(src, o, func(b *Block) error {
		blocks = append(blocks, b)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return Assemble(blocks, o.Limits)
}

// Compress writes a document as .twc, in bounded memory. It reads what Read
// reads, so it can also change a file's level. A file that was cut into fragments
// stays so cut, unless the options say otherwise. After an error, dst holds part
// of a file, which no reader accepts.
func Compress(dst io.Writer, src io.Reader, o Options) error {
	frames := frameWriter{w: dst}
	packer := blockPacker{frames: &frames, level: o.Level}
	packer.version1.Store(o.Version1)
	if o.Level == Default {
		entropy.Prepare()
	}
	type packed struct {
		*Block
		data []byte // nil when the block is yet to be cut
	}
	pack := func(b *Block) (packed, error) {
		if o.Cutting.MaxSize > 0 || b.directory != nil {
			return packed{Block: b}, b.Err()
		}
		return packed{b, packer.pack(b)}, b.Err()
	}
	var before *Block
	var cut *cutFile
	err := eachBlock(src, o, pack, func(p packed) error {
		if p.data == nil {
			if cut == nil {
				cut = newCutFile(o, p.directory)
			}
			return cut.Add(p.Block)
		}
		if _, err := p.repeated(before); err != nil {
			return err
		}
		before = p.Block
		return packer.write(p.Block, p.data)
	})
	if cut != nil {
		defer cut.waiting.Close()
		if err == nil {
			err = cut.writeTo(&frames)
		}
	}
	if err != nil {
		return err
	}
	return frames.write(nil)
}

// Decompress writes a .twc file as XML in UTF-8, in bounded memory. The result
// has the same Canonical XML as the original, and keeps its DOCTYPE, prefixes
// and order of attributes.
func Decompress(dst io.Writer, src io.Reader, o Options) error {
	r, compressed, err := sniff(src)
	if err != nil {
		return err
	}
	if !compressed {
		return errors.New("not a .twc file")
	}
	x := xmlWriter{w: dst}
	var before *Block
	err = eachBlock(r, o, opened, func(b *Block) error {
		err := x.block(b, before)
		before = b
		return err
	})
	if err != nil {
		return err
	}
	return x.finish()
}
