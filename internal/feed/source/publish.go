package source

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
)

// The log and the history cannot be written in one step. So an item first notes
// what is about to be published, then the documents go out under idempotency keys,
// and then the item takes its new state. After a crash the log is asked which of
// those keys it has.
//
// Publishing the present content again under its key would not be enough: by then
// the origin may serve something else, even the version before.

// An intent is the documents of an item that may or may not have been published.
type intent struct {
	Documents []uint64 `json:"documents"`
	// Whole says that the version was one document, which replaces the last.
	Whole bool   `json:"whole,omitempty"`
	Root  string `json:"root,omitempty"`
	// Head is the channel's, at Time. It tells once the log has forgotten the keys.
	Head uint64    `json:"head"`
	Time time.Time `json:"time"`
}

func (it item) key(digest uint64) string { return "source " + hash(it.Chain, fmt.Sprint(digest))[:32] }

// offer publishes those of a version's documents that the item's last version
// lacked, and stores the item with the given freshness. A refused document does
// not hold up the others. It is an error only if no document is good.
func (w *worker) offer(ctx context.Context, name string, v *version, fresh freshness) error {
	it := w.history.get(name)
	known := map[uint64]bool{}
	for _, digest := range it.Documents {
		known[digest] = true
	}
	var good []uint64
	var due []document
	var refused []error
	root := w.root
	if w.mixedRoots { // then each file has its own
		root = it.Root
	}
	for _, d := range v.documents {
		if d.err == nil && (known[d.digest] || v.sum == it.Release1) {
			good = append(good, d.digest)
			if root == "" && !w.mixedRoots { // the history of release 1 has none
				root, _ = w.rootName(v, d)
			}
		} else if name, err := w.checkRoot(v, d, root); err != nil {
			refused = append(refused, err)
		} else {
			due, root = append(due, d), name
		}
	}
	published, err := w.publish(ctx, name, v, due, root, &refused)
	if err != nil {
		return err
	}
	good = append(good, published...)
	if len(good) == 0 && len(refused) > 0 {
		return cmp.Or(w.history.save(ctx), refused[0])
	}
	w.problems = append(w.problems, refused[:min(len(refused), maxProblems)]...)
	if len(refused) > 0 || len(good) == 0 {
		// The version may have been cut short, so the last one's documents stay known.
		good = slices.Concat(good, it.Documents)
		good = good[:min(len(good), maxDocuments)]
	}
	slices.Sort(good)
	good = slices.Compact(good)

	next := w.history.get(name)
	next.Documents, next.Release1, next.freshness = good, "", fresh
	if len(published) > 0 || w.root == "" && root != "" && !w.mixedRoots {
		w.root, next.Root, next.Published = root, root, time.Now()
	}
	if !slices.Equal(good, it.Documents) || len(published) > 0 {
		next.Chain = newChain()
	} else if fresh == it.freshness && it.Release1 == "" && len(due) == 0 {
		return nil
	}
	w.history.set(name, next)
	return w.history.save(ctx)
}

func newChain() string { return rand.Text()[:16] }

// publish returns the digests of the documents that were stored, and adds to refused.
func (w *worker) publish(ctx context.Context, name string, v *version, due []document, root string, refused *[]error) (published []uint64, err error) {
	if len(due) == 0 {
		return nil, nil
	}
	extent, err := w.Log.Extent(ctx, w.source.Channel)
	if err != nil {
		return nil, storageError{err}
	}
	it := w.history.get(name)
	it.Chain = cmp.Or(it.Chain, newChain())
	it.Pending = &intent{Whole: len(v.documents) == 1 && !w.source.Split, Root: root, Head: extent.Head, Time: time.Now()}
	for _, d := range due {
		it.Pending.Documents = append(it.Pending.Documents, d.digest)
	}
	w.history.set(name, it)
	if err := w.history.save(ctx); err != nil {
		return nil, err
	}
	for len(due) > 0 {
		outcomes, err := w.send(ctx, it, v, due)
		if err != nil {
			return nil, storageError{fmt.Errorf("%s: %w", v.label, err)}
		}
		for i, o := range outcomes {
			switch d := due[i]; {
			case o.Err == nil || errors.Is(o.Err, store.ErrKeyReused): // a server that had this source before was quicker
				published, w.changed = append(published, d.digest), true
				log.Infow("published", "from", v.where(d, 0, 0), "channel", w.source.Channel, "seq", o.Seq)
			case w.isFaultOf(v, d, o.Err):
				*refused = append(*refused, v.refuse(d, o.Err))
			default:
				return nil, storageError{fmt.Errorf("%s: %w", v.where(d, 0, 0), o.Err)}
			}
		}
		due = due[len(outcomes):]
	}
	it.Pending = nil
	w.history.set(name, it)
	return published, nil
}

// isFaultOf tells a document that can never be published from a passing failure.
func (w *worker) isFaultOf(v *version, d document, err error) bool {
	if errors.As(err, new(*codec.SyntaxError)) || errors.Is(err, codec.ErrCorrupt) {
		return true
	}
	if refused, ok := errors.AsType[*api.Error](err); ok && refused.Status == http.StatusUnprocessableEntity {
		return true // it breaks the channel's schema
	}
	// The limits on a .twc file give errors of no particular type.
	unreadable := codec.ReadBlocks(v.open(d), codec.Options{Limits: w.Limits}, func(*codec.Block) error { return nil })
	return unreadable != nil && strings.Contains(err.Error(), unreadable.Error())
}

// load reads the history, and finishes what a crash or an error has left open.
func (w *worker) load(ctx context.Context) error {
	h, err := loadHistory(ctx, w.Records, w.status.ID)
	if err != nil {
		return err
	}
	var newest time.Time
	for name, it := range h.all() {
		if it.Pending != nil {
			if it, err = w.resolve(ctx, it); err != nil {
				return err
			}
			h.set(name, it)
		}
		if it.Published.After(newest) {
			newest, w.root = it.Published, it.Root
		}
	}
	if err := h.save(ctx); err != nil {
		return err
	}
	w.history = h
	return nil
}

// resolve counts those of an item's pending documents that the log has. It clears
// the item's freshness, so that the rest are read again.
func (w *worker) resolve(ctx context.Context, it item) (item, error) {
	pending := it.Pending
	extent, err := w.Log.Extent(ctx, w.source.Channel)
	if err != nil {
		return it, err
	}
	var stored []uint64
	for _, digest := range pending.Documents {
		if extent.Head <= pending.Head+uint64(len(stored)) {
			break
		}
		found := time.Since(pending.Time) >= store.KeyLifetime
		if !found {
			if found, err = w.hasKey(ctx, it.key(digest)); err != nil {
				return it, err
			}
		}
		if found {
			stored = append(stored, digest)
		}
	}
	it.Pending, it.freshness = nil, freshness{}
	if len(stored) == 0 {
		return it, nil
	}
	it.Root, it.Published, it.Release1, w.changed = pending.Root, pending.Time, "", true
	if pending.Whole {
		it.Documents, it.Chain = stored, newChain()
	} else {
		it.Documents = append(it.Documents, stored...) // the rest keep their keys
	}
	return it, nil
}

// hasKey tries an append that cannot succeed: the log answers a key that it knows
// before it looks at the condition.
func (w *worker) hasKey(ctx context.Context, key string) (bool, error) {
	const unreachableHead = store.AnyHead - 1
	_, err := w.Log.AppendAfter(ctx, w.source.Channel, key, unreachableHead, func(out io.Writer) error {
		return codec.Compress(out, strings.NewReader("<probe/>"), codec.Options{Level: codec.Fast})
	})
	if errors.Is(err, store.ErrHeadMoved) {
		return false, nil
	} else if errors.Is(err, store.ErrKeyReused) {
		return true, nil
	}
	return err == nil, err
}
