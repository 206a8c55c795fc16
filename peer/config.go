package peer

import (
	"context"
	"io"
	"iter"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/changes"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/feed/series"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// Config describes a peer. It needs Servers, and Handle or Out.
type Config struct {
	// Servers has the full multiaddr of a server, or of each in a cluster. The IDs
	// at their ends are whom the peer trusts. It uses one at a time, chosen by its
	// own ID, and carries on from its positions with another when that one fails.
	Servers []string
	// Invitation is the secret of an invitation, for a server that needs one.
	Invitation string
	// Data is the folder for the peer's identity and positions. Without one the
	// peer is new each time, and its subscriptions end with it.
	Data string

	// Handle is called with each subscription's results, a document at a time,
	// in order. Calls never overlap. After a crash the last few may be repeated.
	// An error stops the peer, which will begin with that document next time.
	// The context ends when the peer closes.
	Handle func(context.Context, Result) error
	// Out is a folder in which each Result appears exactly once, as the file
	// SUBSCRIPTION/SEQ.EXT. Data then defaults to a folder inside it.
	Out string
	// Format is that of the files in Out: xml (the default), text, jsonl, count
	// or match.
	Format string
	// Notify is told what a subscriber should know besides results, in order
	// with the calls of Handle. By default that is logged.
	Notify func(Notice)

	// Changes has each Result list only what was added, changed or removed since
	// the last one, and a Result come when the last match has gone. What was last
	// delivered is kept in Data, with the positions.
	Changes bool
	// Key, with Changes, tells which results are versions of one thing: those for
	// which it gives the same string. It is evaluated with each result as its
	// context, and may look only downwards. Without it nothing counts as changed.
	Key *sxp.Query

	// NotifyOnly makes each Result the boolean true: the peer hears that a document
	// matches, and gets none of it. Such a peer does not relay.
	NotifyOnly bool
	// MaxFragment, unless zero, has results come in fragments of at most that many
	// bytes of XML, from 1,000 to 4 MiB. They wait in a temporary file in Data, and
	// are opened one at a time. Such a peer does not relay.
	MaxFragment int

	// MaxChildren is how many subscriptions of other peers this one will serve.
	// With zero it never relays, and does not listen.
	MaxChildren int
	// Listen has the multiaddrs for children. The default is TCP and QUIC on
	// free ports: on loopback if the server is there, else on every interface.
	Listen []string
	// CacheBytes bounds the memory of the results kept for children.
	CacheBytes int64
	// Limits bound one result, as they bound a document.
	Limits codec.Limits
}

// DefaultCacheBytes is what zero stands for in Config.CacheBytes.
const DefaultCacheBytes = 64 << 20

// From says where a new subscription starts: with the document of that number,
// or as the constants say. One that is stored carries on from its position.
type From int64

const (
	// Latest starts with the channel's newest document.
	Latest From = 0
	// New starts with the next document to be published.
	New From = -1
)

// Subscription describes one of a peer's subscriptions.
type Subscription struct {
	ID      string
	Channel string
	XPath   string
	// Position is the last document of which everything has been delivered.
	Position uint64
	// Active is false for one that an earlier run stored and this run has not
	// subscribed to again.
	Active bool
}

// Result is what one query selects in one document, verified and never empty.
type Result struct {
	Subscription string
	Channel      string
	Seq          uint64
	// Query counts from 0 through all the queries given to Subscribe. Equal
	// queries share a subscription, and each gets its own call of Handle.
	Query int
	// Slice holds the selected nodes, and the names of their ancestors. Under
	// Config.MaxFragment it is nil and Value has no nodes: use Print, Items or
	// Count, before Handle returns.
	Slice *codec.Document
	// Value is the nodes within Slice, or the number, string or boolean.
	Value sqit.Result
	// Changes is set under Config.Changes. Value may then be empty.
	Changes []Change

	fragments *series.Series // in place of Slice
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
	label := render.Label{Channel: r.Channel, Seq: r.Seq, Query: r.Query}
	if r.Changes != nil {
		return render.WriteChanges(w, f, label, r.Changes)
	}
	if r.fragments != nil {
		return render.WriteSeries(w, f, label, r.fragments)
	}
	return render.Write(w, f, label, r.Slice, r.Value)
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

func (c *Config) form() delivery.Form {
	if c.NotifyOnly {
		return delivery.Form{NotifyOnly: true}
	}
	return delivery.Form{MaxFragment: c.MaxFragment}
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
