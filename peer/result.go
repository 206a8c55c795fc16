package peer

import (
	"io"
	"iter"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/internal/feed/changes"
	feed "github.com/twigcast/twigcast/internal/feed/output"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/overlay/fragmentspool"
	"github.com/twigcast/twigcast/sqit"
)

// Result is what one query selects in one document, verified and never empty.
type Result struct {
	Subscription string
	Channel      string
	Seq          uint64
	// Query counts from 0 through all the queries given to Subscribe. Equal
	// queries share a subscription, and each gets its own call of Handle.
	Query int
	// Slice holds the selected nodes, and the names of their ancestors. Under
	// Config.MaxFragment, or beyond Config.MaxResultMemory, it is nil and Value has no
	// nodes: use Print, Items or Count, before Handle returns.
	Slice *codec.Document
	// Value is the nodes within Slice, or the number, string or boolean.
	Value sqit.Result
	// Changes is set under Config.Changes. Value may then be empty.
	Changes []Change

	fragments    *fragmentspool.Spool // in place of Slice
	printsOutput bool                 // and not the exported fields
	outputField
}

// outputField is the result as the twigcast command prints it.
type outputField = hidden.Field[feed.Result]

// output has the label that the exported fields give.
func (r *Result) output() feed.Result {
	out := hidden.Get(r.outputField)
	out.Label = render.Label{Channel: r.Channel, Seq: r.Seq, Query: r.Query}
	return out
}

// Change is a difference from a subscription's last result. Its Op is "added",
// "changed" or "removed"; its Key, Kind, Text and XML are those of the item as it
// is now or, if it was removed, as it last was.
type Change = changes.Change

// Print writes the result in one of the formats of Config.Format.
func (r Result) Print(w io.Writer, format string) error {
	f, err := render.ParseFormat(format)
	if err != nil {
		return err
	}
	out := r.output()
	out.Printer.Format = f
	switch {
	case r.printsOutput || r.fragments != nil:
		return out.Print(w)
	case r.Changes != nil:
		return out.Printer.WriteChanges(w, out.Label, len(r.Changes), changes.Records(r.Changes))
	}
	return out.Printer.Write(w, out.Label, r.Slice, r.Value)
}

// Items yields the result's nodes in document order, or its one value. Unlike
// Print, it holds each node whole. If a fragment cannot be read back it ends
// early, and the peer stops without acknowledging the document.
func (r Result) Items() iter.Seq[sqit.Item] {
	if r.fragments != nil {
		return r.fragments.Items()
	}
	return r.Value.Items(r.Slice)
}

// Count returns the number of items.
func (r Result) Count() int {
	if r.fragments != nil {
		return r.fragments.Count()
	}
	return r.Value.Count()
}

// Notice is news about a subscription: documents that it missed, a document on
// which its query failed, or a hint on why it matches nothing.
type Notice struct {
	Subscription string
	Channel      string
	XPath        string
	Text         string
	// MissedFrom to MissedTo, when not zero, are documents that the server
	// dropped before this subscription had seen them.
	MissedFrom, MissedTo uint64
}
