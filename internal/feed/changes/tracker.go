package changes

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/record"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// Options say how results are compared.
type Options struct {
	// Key, which may be nil, gives the same string for versions of one item.
	Key *sxp.Query
	// Ignore selects, from each item, the nodes whose changes do not count.
	Ignore []*sxp.Query
	// Only lists the kinds of change to report. Empty means all.
	Only []string
	// Budget is as for a [record.Evaluator].
	Budget int64
}

// Check refuses options that cannot work.
func (o Options) Check() error {
	for _, kind := range o.Only {
		if kind != Added && kind != Changed && kind != Removed {
			return fmt.Errorf("%.80q is no kind of change: use added, changed or removed, with commas between", kind)
		}
	}
	if o.Key != nil {
		if err := record.CheckSelfContained(o.Key); err != nil {
			return fmt.Errorf("the key %.200q: %w", o.Key, err)
		}
	}
	for _, q := range o.Ignore {
		if kind := q.Syntax().Type(); kind != xpath.NodeSet {
			return fmt.Errorf("cannot ignore %.200q: it gives a %s, and must select nodes", q, kind)
		}
		if err := record.CheckSelfContained(q); err != nil {
			return fmt.Errorf("cannot ignore %.200q: %w", q, err)
		}
	}
	return nil
}

// ParseOnly splits lists of kinds at their commas.
func ParseOnly(lists []string) (kinds []string) {
	for _, list := range lists {
		for kind := range strings.SplitSeq(list, ",") {
			kinds = append(kinds, strings.TrimSpace(kind))
		}
	}
	return kinds
}

// A Tracker remembers one subscription's last result. It is for one goroutine at a
// time, but the diffs that it returns do not depend on it.
type Tracker struct {
	options Options
	key     xpath.Expr // nil without a key
	ignore  []xpath.Expr

	doc       *codec.Document
	result    sqit.Result
	items     []item
	warnedKey bool
}

// NewTracker returns a tracker whose last result is empty.
func NewTracker(o Options) *Tracker {
	t := &Tracker{options: o}
	if o.Key != nil {
		t.key = o.Key.Syntax()
	}
	for _, q := range o.Ignore {
		t.ignore = append(t.ignore, q.Syntax())
	}
	return t
}

// Len returns the number of items in the last result.
func (t *Tracker) Len() int { return len(t.items) }

// Update takes the next result, and returns how it differs from the last. The
// document may be nil if the result has no nodes. After an error nothing has changed.
func (t *Tracker) Update(doc *codec.Document, result sqit.Result) (*Diff, error) {
	items, err := t.summarise(record.Of(doc, result))
	if err == nil && doc != nil {
		err = doc.Err()
	}
	if err != nil {
		return nil, err
	}
	d := &Diff{changes: between(t.items, items), key: t.key, budget: t.options.Budget}
	d.Any = len(d.changes) > 0
	if only := t.options.Only; len(only) > 0 {
		d.changes = slices.DeleteFunc(d.changes, func(c change) bool { return !slices.Contains(only, c.op) })
	}
	if t.key != nil && len(items) > 0 {
		keyless := !slices.ContainsFunc(items, func(it item) bool { return it.key != digest{} })
		if keyless && !t.warnedKey {
			d.Warning = keyWarning(t.options.Key, doc)
		}
		t.warnedKey = keyless
	}
	if len(result.Nodes) == 0 {
		doc = nil // nothing refers to it
	}
	t.doc, t.result, t.items = doc, result, items
	return d, nil
}

func keyWarning(key *sxp.Query, doc *codec.Document) string {
	warning := fmt.Sprintf("the key %.200q matches nothing in any result, so an item that changes is reported as removed and added", key)
	if doc == nil {
		return warning
	}
	if hint := sqit.Hint(key, doc); hint != "" {
		return warning + "; " + hint
	}
	return warning + "; the key starts at the result, as in @id or guid"
}

// summarise turns records into items, with one record's text in memory at a time.
func (t *Tracker) summarise(records iter.Seq[record.Record]) (items []item, err error) {
	ev := record.Evaluator{Budget: t.options.Budget}
	var buf []byte
	for r := range records {
		it := item{doc: r.Doc, node: r.Node, literal: r.Literal, storedKey: r.Key}
		key, err := it.keyText(&ev, t.key)
		if err != nil {
			return nil, err
		}
		if key != "" {
			it.key = digestOf([]byte(key))
		}
		buf = append(append(buf[:0], r.Kind()...), 0)
		if len(t.ignore) == 0 || r.Doc == nil || !r.HasMarkup() {
			buf = r.AppendXML(buf)
		} else if buf, err = t.appendUnignored(append(buf, it.key[:]...), &ev, r); err != nil {
			return nil, err
		}
		it.content = digestOf(buf)
		items = append(items, it)
	}
	return items, nil
}

func digestOf(data []byte) digest {
	sum := sha256.Sum256(data)
	return digest(sum[:len(digest{})])
}

// appendUnignored appends a form of a record that is the same for records that
// differ only in ignored nodes, and in the white space before those.
func (t *Tracker) appendUnignored(buf []byte, ev *record.Evaluator, r record.Record) ([]byte, error) {
	ignored := map[codec.Node]bool{}
	for _, expr := range t.ignore {
		value, err := ev.Evaluate(expr, r)
		if err != nil {
			return nil, fmt.Errorf("what to ignore: %w", err)
		}
		for _, ref := range value.Nodes {
			ignored[ref.Node()] = true
		}
	}
	tree, paths := r.Doc.Tree(), r.Doc.Paths()
	top := paths[tree.Path(r.Node)].Depth
	for n := r.Node; n < tree.End(r.Node); n++ {
		p, value := &paths[tree.Path(n)], tree.Value(n)
		switch {
		case ignored[n]:
			n = tree.End(n) - 1
		case p.Kind == codec.Namespace, p.Kind == codec.Prolog, p.Kind == codec.Text && ignored[n+1] && record.IsBlank(value):
		default: // XML holds no zero byte, so one can end each part
			buf = append(binary.AppendUvarint(buf, uint64(p.Depth-top)), byte(p.Kind))
			buf = append(append(append(append(buf, p.Space...), 0), p.Local...), 0)
			buf = append(append(buf, value...), 0)
		}
	}
	return buf, nil
}
