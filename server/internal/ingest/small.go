package ingest

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/internal/service/store"
)

// A Small is a document whose XML is at hand.
type Small struct {
	XML []byte
	Key string // an idempotency key, or ""
}

// An Outcome is a document's number, or why it has none.
type Outcome struct {
	Seq uint64
	Err error
}

// PublishAll publishes documents in order. Those that are small are parsed side by
// side, and share one sync. Once the log has failed, or with stop once one is refused,
// no later one is stored, and none has an outcome.
func (in *Ingester) PublishAll(ctx context.Context, channel string, documents []Small, stop bool) ([]Outcome, error) {
	longest := slices.MaxFunc(documents, func(a, b Small) int { return len(a.Key) - len(b.Key) })
	p, err := in.begin(ctx, channel, longest.Key)
	if err != nil {
		return nil, err
	}
	defer p.end()
	outcomes := make([]Outcome, 0, len(documents))
	for len(documents) > 0 {
		n := slices.IndexFunc(documents, func(d Small) bool { return !in.isSmall(d.XML) })
		if n < 0 {
			n = len(documents)
		}
		done := len(outcomes)
		if n > 0 {
			outcomes = append(outcomes, p.publishSmall(documents[:n], stop)...)
		} else {
			seq, err := p.publishLarge(documents[0].Key, store.AnyHead, bytes.NewReader(documents[0].XML))
			outcomes = append(outcomes, Outcome{seq, err})
		}
		if i := slices.IndexFunc(outcomes[done:], func(o Outcome) bool { return logFailed(ctx, o.Err) }); i >= 0 {
			return outcomes[:done+i], outcomes[done+i].Err
		}
		if stop && slices.ContainsFunc(outcomes[done:], refused) {
			break
		}
		documents = documents[len(outcomes)-done:]
	}
	return outcomes, nil
}

func refused(o Outcome) bool { return o.Err != nil }

// logFailed tells an error that is no fault of the document.
func logFailed(ctx context.Context, err error) bool {
	return err != nil && (errors.Is(err, store.ErrWrite) || errors.Is(err, store.ErrUnavailable) || ctx.Err() != nil)
}

func (p publishing) publishSmall(documents []Small, stop bool) []Outcome {
	outcomes, parsed := make([]Outcome, len(documents)), make([]store.Pending, len(documents))
	parallel.For(len(documents), func(i int) { parsed[i], outcomes[i].Err = p.parse(documents[i]) })
	if i := slices.IndexFunc(outcomes, refused); stop && i >= 0 {
		outcomes, parsed = outcomes[:i+1], parsed[:i+1]
	}
	accepted := slices.DeleteFunc(parsed, func(d store.Pending) bool { return d.Doc == nil })
	if len(accepted) == 0 {
		return outcomes
	}
	appended, err := p.config.Log.AppendBatch(p.ctx, p.channel, accepted)
	for i := range outcomes {
		switch {
		case outcomes[i].Err != nil:
		case err != nil:
			outcomes[i].Err = err
		case appended[0].Err != nil:
			outcomes[i].Err, appended = appended[0].Err, appended[1:]
		default:
			outcomes[i].Seq, appended = appended[0].Seq, appended[1:]
		}
	}
	return outcomes
}

func (p publishing) parse(d Small) (store.Pending, error) {
	options := codec.Options{Limits: p.config.Limits}
	doc, err := codec.Read(bytes.NewReader(d.XML), options)
	if err != nil {
		return store.Pending{}, err
	}
	if p.schema != nil && validate.Document(p.schema.Model(), doc) != nil {
		// Only now is it worth reading again, to find the line and column.
		original := func() (io.Reader, error) { return bytes.NewReader(d.XML), nil }
		return store.Pending{}, schemaError(validate.Input(p.schema.Model(), bytes.NewReader(d.XML), options, original))
	}
	pending := store.Pending{Doc: doc, Key: d.Key}
	if d.Key != "" {
		pending.Sum = sha256.Sum256(d.XML)
	}
	return pending, nil
}
