package delivery

import (
	"cmp"
	"crypto/sha256"
	"fmt"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// A Form is how a subscriber takes its results. The zero value is as a slice, in
// the document's own blocks; only such a subscriber can relay.
type Form struct {
	// NotifyOnly makes the result the boolean true, where the query has a match.
	NotifyOnly bool
	// MaxFragment, unless zero, has the slice cut into fragments of that size.
	MaxFragment int
}

// The range of Form.MaxFragment. The least keeps a delivery's list of digests
// small beside its data, and the most is the size of a block.
const (
	MinFragment = 1000
	MaxFragment = 4 << 20
)

// Check refuses a form that is out of range.
func (f Form) Check() error {
	if f.MaxFragment != 0 && (f.MaxFragment < MinFragment || f.MaxFragment > MaxFragment) {
		return fmt.Errorf("the largest fragment must be from %d to %d bytes", MinFragment, MaxFragment)
	}
	return nil
}

// Key tells a query in this form from every other query and form.
func (f Form) Key(q *sxp.Query) string {
	switch {
	case f.NotifyOnly:
		return q.Key() + "\x00notify"
	case f.MaxFragment > 0:
		return fmt.Sprint(q.Key(), "\x00", f.MaxFragment)
	}
	return q.Key()
}

// QueryID names a query in some form by a hash of its key.
type QueryID [16]byte

// ID returns the ID of a query in this form.
func (f Form) ID(q *sxp.Query) QueryID {
	sum := sha256.Sum256([]byte(f.Key(q)))
	return QueryID(sum[:len(QueryID{})])
}

// Want is how much of a result the form needs.
func (f Form) Want() sqit.Want {
	if f.NotifyOnly {
		return sqit.WantMatch
	}
	return sqit.WantNodes
}

// Of returns what is delivered of a result, and false if nothing is.
func (f Form) Of(r sqit.Result) (sqit.Result, bool) {
	if !f.NotifyOnly || r.Err != nil {
		return r, true
	}
	return sqit.Result{Atoms: []sqit.Atom{{Kind: "boolean", Text: "true"}}}, r.True()
}

func errLongValue(limit int) error {
	return fmt.Errorf("its value is longer than the largest fragment of %d bytes", limit)
}

// Divide cuts a result that came whole into the fragments that the form takes. What it
// returns beside them is the rest of the result, or its error, as in a delivery.
func (f Form) Divide(slice *codec.Document, result sqit.Result) ([]*codec.Block, sqit.Result) {
	result.Nodes = nil
	if result.Err == nil && len(writeExtra(result)) > f.MaxFragment {
		return nil, sqit.Result{Err: errLongValue(f.MaxFragment)}
	} else if slice == nil {
		return nil, result
	}
	fragments := newDivider(f.MaxFragment)
	if err := cmp.Or(fragments.add(slice.Blocks()[0]), fragments.close()); err != nil {
		return nil, sqit.Result{Err: err}
	}
	return fragments.ready, result
}

// packedAlone reports whether a leaf's fragments are packed without the link's
// model. On a long run the model saves a tenth of the bytes at twice the work,
// and the receiver would have to pack them again to put them aside.
func (l *leaf) packedAlone() bool { return l.limit > 0 && len(l.digests) > 16 }

// A divider turns the blocks of a slice into those that are delivered: the same,
// or with a limit its fragments. The server and every relay get the same ones.
type divider struct {
	cutter *codec.Cutter
	ready  []*codec.Block
}

func newDivider(limit int) *divider {
	d := new(divider)
	if limit > 0 {
		d.cutter = codec.NewCutter(codec.Cutting{MaxSize: limit}, func(b *codec.Block) error {
			d.ready = append(d.ready, b)
			return nil
		})
	}
	return d
}

func (d *divider) add(b *codec.Block) error {
	if d.cutter != nil {
		return d.cutter.Add(b)
	}
	d.ready = append(d.ready, b)
	return nil
}

// close may be called again.
func (d *divider) close() error {
	if cutter := d.cutter; cutter != nil {
		d.cutter = nil
		return cutter.Close()
	}
	return nil
}

// take returns nil when no block is ready.
func (d *divider) take() (b *codec.Block) {
	if len(d.ready) > 0 {
		b, d.ready[0], d.ready = d.ready[0], nil, d.ready[1:]
	}
	return b
}
