// Package changes compares one result of a subscription with the one before.
//
// It keeps the last result as a document, and compares items by their digests. So
// its memory follows the size of that document, even where results lie inside one
// another and their texts together are a thousand times larger.
package changes

import (
	"fmt"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/record"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// What happened to an item.
const (
	Added   = "added"
	Changed = "changed"
	Removed = "removed"
)

// A Change is an item of a result, written out, and what happened to it.
type Change struct {
	Op   string `json:"-"`
	Key  string `json:"key,omitempty"`
	Kind string `json:"kind"`
	Text string `json:"text"`
	XML  string `json:"xml"`
}

type digest [16]byte

// An item is a record of a result, with the digests by which it is compared.
type item struct {
	doc       *codec.Document
	node      codec.Node
	literal   *record.Literal
	storedKey string // of a literal that was read from the JSON form

	content digest
	key     digest // zero for an empty key
}

func (it *item) record() record.Record {
	return record.Record{Doc: it.doc, Node: it.node, Literal: it.literal}
}

// keyText evaluates a key, which may be nil.
func (it *item) keyText(ev *record.Evaluator, key xpath.Expr) (string, error) {
	if key == nil || it.doc == nil {
		return it.storedKey, nil
	}
	_, texts, err := ev.Strings(key, it.record(), 1)
	if err != nil {
		return "", fmt.Errorf("the key: %w", err)
	}
	if len(texts) == 0 {
		return "", nil
	}
	return texts[0], nil
}

type change struct {
	op       string
	item     *item
	previous *item // of a changed item
}

// between returns the removals in their old order, and then what was added or
// changed in its new order. Order alone is no change. Equal items are paired off
// first, so repeats and shared keys are counted rightly; of the rest, those with
// the same key are versions of each other, unless it is empty.
func between(before, now []item) []change {
	byContent := make(map[digest][]int, len(before))
	for i := range before {
		byContent[before[i].content] = append(byContent[before[i].content], i)
	}
	paired := make([]bool, len(before))
	var fresh []change
	for i := range now {
		if same := byContent[now[i].content]; len(same) > 0 {
			paired[same[0]], byContent[now[i].content] = true, same[1:]
		} else {
			fresh = append(fresh, change{op: Added, item: &now[i]})
		}
	}
	byKey := map[digest][]int{}
	for i := range before {
		if key := before[i].key; !paired[i] && key != (digest{}) {
			byKey[key] = append(byKey[key], i)
		}
	}
	for i, c := range fresh {
		if versions := byKey[c.item.key]; len(versions) > 0 {
			fresh[i].op, fresh[i].previous = Changed, &before[versions[0]]
			paired[versions[0]], byKey[c.item.key] = true, versions[1:]
		}
	}
	var all []change
	for i := range before {
		if !paired[i] {
			all = append(all, change{op: Removed, item: &before[i]})
		}
	}
	return append(all, fresh...)
}

// A Diff is how a result differs from the one before. It never changes.
type Diff struct {
	// Any says that the results differ, even if in no way that is to be reported.
	Any bool
	// Warning, unless empty, is something that the subscriber should be told.
	Warning string

	changes []change
	key     xpath.Expr
	budget  int64
}

// Len returns the number of changes to report.
func (d *Diff) Len() int { return len(d.changes) }

// Records yields the changes: the removals, and then the rest in document order.
func (d *Diff) Records() record.Seq {
	return func(yield func(record.Record, error) bool) {
		ev := record.Evaluator{Budget: d.budget}
		for _, c := range d.changes {
			var err error
			r := c.item.record()
			r.Change = c.op
			r.Key, err = c.item.keyText(&ev, d.key)
			if c.previous != nil {
				r.Previous = new(c.previous.record())
				r.Previous.Key = r.Key
			}
			if !yield(r, err) || err != nil {
				return
			}
		}
	}
}

// List writes every change out at once, which takes as much memory as printing
// them all would.
func (d *Diff) List() ([]Change, error) {
	list := make([]Change, 0, d.Len())
	for r, err := range d.Records() {
		if err != nil {
			return nil, err
		}
		list = append(list, Change{r.Change, r.Key, r.Kind(), string(r.AppendText(nil)), string(r.AppendXML(nil))})
	}
	return list, nil
}

// Records yields changes that have been written out.
func Records(list []Change) record.Seq {
	return func(yield func(record.Record, error) bool) {
		for _, c := range list {
			if !yield(record.Record{Literal: &record.Literal{Kind: c.Kind, Text: c.Text, XML: c.XML}, Change: c.Op, Key: c.Key}, nil) {
				return
			}
		}
	}
}
