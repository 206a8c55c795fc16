package matcher

import (
	"context"
	"errors"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sqit"
)

// maxInMemory is the size above which a document is evaluated a block at a time, if its
// queries allow, and above which its results wait in a temporary file.
const maxInMemory = 32 << 20

// evaluate is index.evaluate for what the log gave, which may be the start of a huge
// document. Where a query reaches beyond the records, or the disk is full, that is read whole after all.
// Each of its blocks, and the whole, must pass exact, or the error is errInexact.
func (m *Matcher) evaluate(ctx context.Context, g *registry.Group, ix *index, docs []registry.Document, sieve *sqit.Sieve, exact func(*codec.Document) bool) (evaluation, error) {
	if !docs[0].Huge {
		return ix.evaluate(ctx, docs, sieve)
	}
	ev, err := m.evaluateBlocks(ctx, g, ix, &docs[0], exact)
	if !errors.Is(err, errNeedsWhole) && !errors.Is(err, delivery.ErrTempFile) {
		return ev, err
	}
	whole, err := m.config.Log.Read(ctx, g.Channel, docs[0].Seq, ReadOptions{Most: 1})
	if err != nil {
		return ev, err
	} else if docs[0] = whole[0]; !exact(docs[0].Doc) {
		return ev, errInexact
	}
	rest, err := ix.evaluate(ctx, docs, nil)
	rest.costly = append(rest.costly, ev.costly...)
	return rest, err
}

// errInexact reports a huge document on which the index's rewritten queries would be wrong.
var errInexact = errors.New("the document does not fit the schema")

// evaluateBlocks gives a huge document its Sealer, and a match for each query with a result.
func (m *Matcher) evaluateBlocks(ctx context.Context, g *registry.Group, ix *index, d *registry.Document, exact func(*codec.Document) bool) (ev evaluation, err error) {
	trust := delivery.Trust{Channel: g.Channel, Limits: wire.AcceptedLimits(), MaxMemory: maxInMemory, TempDir: m.config.TempDir}
	sealer, rest := delivery.NewSealer(trust, d.Seq, g.Protocol >= wire.Batches), map[*registry.Query]sqit.Result{}
	err = m.config.Log.EachBlock(ctx, g.Channel, d.Seq, func(b *codec.Block) error {
		doc, err := codec.Assemble([]*codec.Block{b}, trust.Limits)
		if err != nil {
			return err
		} else if !exact(doc) {
			return errInexact
		}
		part := []registry.Document{{Seq: d.Seq, Time: d.Time, Doc: doc, Huge: true}}
		more, err := ix.evaluate(ctx, part, nil)
		if ev.costly, ev.cost = append(ev.costly, more.costly...), max(ev.cost, more.cost); err != nil {
			return err
		}
		var answers []delivery.Answer
		for _, match := range part[0].Matches {
			q, result := match.Query, match.Result
			if q.ForStreams || result.Err != nil || len(result.Atoms) > 0 && !q.Form.NotifyOnly {
				return errNeedsWhole
			}
			if rest[q] = (sqit.Result{Atoms: result.Atoms}); len(result.Nodes) > 0 {
				answers = append(answers, delivery.Answer{Query: q.ID, Result: result, MaxFragment: q.Form.MaxFragment})
			}
		}
		return sealer.Add(b, answers)
	})
	var matches []registry.Match
	for q, result := range rest {
		if !slices.Contains(ev.costly, q) {
			matches = append(matches, registry.Match{Query: q, Result: result})
		}
	}
	d.SetMatches(matches)
	d.Sealer = sealer
	return ev, err
}
