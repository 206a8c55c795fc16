// Package search runs a list of queries over files and prints the results.
//
// A document of moderate size is evaluated whole. A larger one is evaluated a
// few blocks at a time, in steady memory, for as long as every query stays within
// records; if one does not, the document is read whole after all. Of a document
// that was cut into fragments, only those that the queries need are opened. When
// such a document comes from a pipe, it is evaluated a few fragments at a time.
package search

import (
	"bufio"
	"cmp"
	"errors"
	"io"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/feed/filter"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/query/projection"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
	"github.com/twigcast/twigcast/sqit"
)

const (
	wholeBlocks = 9 // a document of less than this many full blocks is not taken in parts
	partBlocks  = 2

	// These sizes are for a stream, which is a cut document from a pipe.
	streamPart   = 128 << 10
	streamWindow = 512 << 10 // of the fragments that wait to be tried for a match
)

// A Search says what to look for in a file and how to print it.
type Search struct {
	// Queries is called once some of the file has been read, so that the queries
	// can be compiled meanwhile.
	Queries func() (*Queries, error)
	// Printer's header is left to the caller. The feed format needs the queries that
	// [filter.Queries] gives.
	Printer render.Printer
	File    string
	Options codec.Options
	// Policy orders the fragments of a cut document when only matches are wanted.
	Policy sqit.Policy
	// Project has XML read without the nodes that no query needs. Reading then waits
	// for the queries, so it suits a large file and few queries.
	Project bool
	// OnStream, if set, is called when the input proves to be a stream. Little memory
	// is live from then on.
	OnStream func()
}

var errNeedsWhole = errors.New("a query needs the whole document")

// Run prints each query's result in turn. It prints nothing for a document that
// is refused.
func (s Search) Run(w io.Writer, r io.Reader) (Outcome, error) {
	var input spool.Spool
	defer input.Close()
	r, rewind := input.Rewindable(r)
	_, seeks := r.(io.Seeker)
	if !seeks {
		buffered := bufio.NewReader(r)
		head, _ := buffered.Peek(8) // an error comes again on reading
		r, input.Frugal = buffered, codec.IsCompressed(head)
	}
	mends := 0
	if report := s.Options.Recover; report != nil {
		reported := 0
		s.Options.Recover = func(m codec.Mend) {
			if mends++; mends > reported { // a second reading repeats them
				reported++
				report(m)
			}
		}
	}
	outcome, err := s.pass(w, r, !seeks, s.Printer.Fields.LookOnlyDown())
	if errors.Is(err, errNeedsWhole) {
		if r, err = rewind(); err == nil {
			mends = 0
			return s.pass(w, r, false, false)
		}
	}
	return outcome, err
}

// pass is one reading of a file.
type pass struct {
	Search
	Outcome
	sieve *sqit.Sieve // once there is a fragment to sift
	held  []*codec.Block
	size  int // of all the blocks so far
	piped bool
	// Once the blocks so far have wholeSize, they are taken in parts of partSize.
	wholeSize, partSize int
	output              spool.Spool
	hints               []hint
	feed                *filter.Writer // once there is something to write in the feed format
}

func (s Search) pass(w io.Writer, r io.Reader, piped, inParts bool) (Outcome, error) {
	p := &pass{Search: s, piped: piped}
	p.wholeSize, p.partSize = wholeBlocks*p.blockSize(), partBlocks*p.blockSize()
	defer p.output.Close()
	if s.Printer.Format != render.Feed && s.Printer.Fields.LookOnlyDown() {
		p.Options.Sift = p.sift
		if err := p.project(); err != nil {
			return Outcome{}, err
		}
	}
	err := p.readBlocks(r, func(b *codec.Block) error {
		p.held, p.Read, p.size = append(p.held, b), p.Read+1, p.size+b.Size()
		for inParts && p.size >= p.wholeSize && p.nextPart() > 0 {
			switch err := p.part(p.nextPart()); {
			case errors.Is(err, errNeedsWhole) && p.partSize < partBlocks*p.blockSize():
				p.partSize *= 2 // a record may be larger than a stream's part
			case errors.Is(err, errNeedsWhole) && p.Parts == 0:
				inParts = false // nothing has been let go yet
			case err != nil:
				return err
			}
		}
		return nil
	})
	if p.Fragments = p.Read; p.sieve != nil {
		p.Read, p.Fragments = p.sieve.Fragments()
	}
	switch {
	case err != nil:
	case p.Parts == 0:
		err = p.whole(w)
	default:
		if err = p.part(len(p.held)); err == nil {
			err = p.replay(w)
		}
	}
	p.Hints = p.finalHints()
	return p.Outcome, err
}

// readBlocks is codec.ReadBlocks, except that a large block is taken on another
// goroutine while the next is read. That is left out where reading calls back, to
// sift fragments or report mends, since those calls share state with take.
func (p *pass) readBlocks(r io.Reader, take func(*codec.Block) error) error {
	const large = 1 << 20
	background := parallel.NewPipeline(1, func(struct{}) error { return nil })
	err := codec.ReadBlocks(r, p.Options, func(b *codec.Block) error {
		if b.Size() >= large && p.sieve == nil && p.Options.Recover == nil {
			return background.Go(func() (struct{}, error) { return struct{}{}, take(b) })
		}
		if err := background.Wait(); err != nil {
			return err
		}
		return take(b)
	})
	return cmp.Or(background.Wait(), err)
}

// project has only the needed nodes read, if the search and its queries allow that.
func (p *pass) project() error {
	if !p.Project {
		return nil
	}
	queries, err := p.Queries()
	if err != nil {
		return err
	}
	results := projection.Subtree
	if p.Printer.Format.Summarises() {
		results = projection.Node
	}
	if needs := queries.projection(results); needs != nil {
		p.Options.Keep = needs.Keep()
		// Few queries cost little for each part. Output that is spooled at all is then large.
		p.wholeSize, p.output.Frugal = p.partSize, true
	}
	return nil
}

func (p *pass) sift(f *codec.Fragment) (bool, error) {
	queries, err := p.Queries()
	if err != nil {
		return false, err
	}
	if p.sieve == nil {
		want := map[render.Format]sqit.Want{render.Count: sqit.WantCount, render.Match: sqit.WantMatch, render.Which: sqit.WantMatch}[p.Printer.Format]
		schedule := sqit.Schedule{Policy: p.Policy}
		if p.piped {
			schedule.Window = 1 + streamWindow/f.Directory.MaxSize
			p.beginStream()
		}
		p.sieve = queries.index.Sieve(func(sqit.ID) sqit.Want { return want }, schedule)
	}
	return queries.sift(p.sieve, f)
}

func (p *pass) beginStream() {
	p.wholeSize, p.partSize = 0, min(p.partSize, streamPart)
	p.output.Frugal = true
	if p.OnStream != nil {
		p.OnStream()
	}
}

func (p *pass) blockSize() int { return cmp.Or(p.Options.BlockSize, xmlscan.DefaultBatch) }

// nextPart returns how many of the held blocks make a part, or 0 if they are too
// few. Of the last that may end it, it takes the one that leaves least unfinished.
func (p *pass) nextPart() int {
	best, size := 0, 0
	for i, b := range p.held[:len(p.held)-1] {
		if size += b.Size(); size < p.partSize/2 || b.Unfinished() <= p.held[best].Unfinished() {
			best = i
		}
		if size >= p.partSize {
			return best + 1
		}
	}
	return 0
}

func (p *pass) assemble(blocks []*codec.Block) (*Queries, *codec.Document, error) {
	doc, err := codec.Assemble(blocks, p.Options.Limits)
	if err != nil {
		return nil, nil, err
	}
	queries, err := p.Queries()
	return queries, doc, err
}

// tally adds an evaluation's matches to the answers.
func (p *pass) tally(queries *Queries, doc *codec.Document, matches []sqit.Match) {
	p.Parts++
	p.QueryCount = len(queries.list)
	p.merge(queries, matches, (*Answer).add)
	p.noteHints(queries, doc)
}

func (p *pass) write(w io.Writer, doc *codec.Document, matches []sqit.Match, done func(sqit.ID)) error {
	for _, m := range matches {
		if err := p.Printer.Write(w, render.Label{File: p.File, Query: int(m.ID)}, doc, m.Result); err != nil {
			return err
		}
		done(m.ID)
	}
	return nil
}

func (p *pass) whole(w io.Writer) error {
	queries, doc, err := p.assemble(p.held)
	if err != nil {
		return err
	}
	matches := queries.evaluate(doc)
	if err := doc.Err(); err != nil {
		return err
	}
	p.tally(queries, doc, matches)
	if p.Printer.Format.Summarises() {
		return p.replay(w)
	}
	if p.Printer.Format == render.Feed {
		if err := p.writeFeed(w, queries, doc, matches); err != nil {
			return err
		}
		return p.feed.Close()
	}
	return p.write(w, doc, matches, func(sqit.ID) {})
}

// part evaluates the first held blocks, spools the output, and lets them go.
func (p *pass) part(blocks int) error {
	queries, doc, err := p.assemble(p.held[:blocks:blocks])
	if err != nil {
		return err
	}
	matches, ok := queries.evaluatePart(doc)
	if !ok || p.Printer.Format == render.Feed && mayDivideTagOrValue(doc) {
		return errNeedsWhole
	}
	if err := doc.Err(); err != nil {
		return err
	}
	p.held = append([]*codec.Block(nil), p.held[blocks:]...)
	p.tally(queries, doc, matches)
	if p.Printer.Format.Summarises() {
		return nil
	}
	if p.Printer.Format == render.Feed {
		return p.writeFeed(&p.output, queries, doc, matches)
	}
	from := p.output.Size()
	return p.write(&p.output, doc, matches, func(id sqit.ID) {
		a := p.answer(int(id))
		a.spooled = append(a.spooled, spool.Span{From: from, To: p.output.Size()})
		from = p.output.Size()
	})
}

// replay prints what the answers have gathered.
func (p *pass) replay(w io.Writer) error {
	if p.sieve != nil {
		queries, err := p.Queries()
		if err != nil {
			return err
		}
		p.merge(queries, p.sieve.Merge(nil), (*Answer).decide)
	}
	switch {
	case p.Printer.Format == render.Which:
		return p.writeWhich(w, p.File)
	case p.Printer.Format.Summarises():
		return p.writeLines(w, p.Printer, render.Label{File: p.File})
	case p.Printer.Format == render.Feed:
		if err := p.feed.Close(); err != nil {
			return err
		}
		_, err := io.Copy(w, p.output.Section(spool.Span{To: p.output.Size()}))
		return err
	}
	return p.writeSpooled(w, &p.output)
}
