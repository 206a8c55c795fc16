package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"time"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/internal/feed/changes"
	feed "github.com/twigcast/twigcast/internal/feed/output"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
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
	// Name is shown to the server's operator beside the peer's ID. It proves nothing.
	Name string
	// Data is the folder for the peer's identity and positions. Without one the
	// peer is new each time, and its subscriptions end with it.
	Data string

	// Handle is called with each subscription's results, a document at a time,
	// in order. Calls never overlap. After a crash the last few may be repeated.
	// An error stops the peer, which will begin with that document next time.
	// The context ends when the peer closes.
	Handle func(context.Context, Result) error
	// Patience, unless zero, is how long one call of Handle may hold up the other
	// subscriptions. After that only its own waits, and calls for the others may overlap
	// it. A call's context then also ends when its subscription does.
	Patience time.Duration
	// Flush, if set, is called after some calls of Handle, and before their results
	// count as delivered. So Handle can write to a buffer. An error stops the peer.
	Flush func() error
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
	// delivered is kept in Data, with the positions. A subscription that starts from
	// New compares its first Result with the document before.
	Changes bool
	// Key, with Changes, tells which results are versions of one thing: those for
	// which it gives the same string. It is evaluated with each result as its
	// context, and may look only downwards. Without it nothing counts as changed.
	Key *sxp.Query

	// Priority has the server evaluate, sign and send this peer's subscriptions apart
	// from those of peers without it, so that on a large document their results do
	// not wait for the rest. It then relays only to and from peers with Priority.
	Priority bool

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
	// CacheBytes bounds the memory of the results kept for children, and again that of
	// the results kept so that the next ones can come as deltas.
	CacheBytes int64
	// MaxResultMemory, unless zero, is about how much XML of one result is held in memory.
	// The rest waits in a temporary file in Data, and the Result is then as under
	// MaxFragment. It does not apply under Changes.
	MaxResultMemory int64
	// Limits bound one result, as they bound a document.
	Limits codec.Limits

	specField
}

// specField is set by the twigcast command, which has more ways to print and compare. It
// takes the place of Format and Key, and leaves Result.Changes unset.
type specField = hidden.Field[*feed.Spec]

func (c *Config) commandSpec() *feed.Spec { return hidden.Get(c.specField) }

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

func (c *Config) form() delivery.Form {
	if c.NotifyOnly {
		return delivery.Form{NotifyOnly: true}
	}
	return delivery.Form{MaxFragment: c.MaxFragment}
}

// outputSpec returns the command's, or else what Format, Changes and Key come to.
func (c *Config) outputSpec() (*feed.Spec, error) {
	if spec := c.commandSpec(); spec != nil {
		return spec, nil
	}
	format, err := render.ParseFormat(cmp.Or(c.Format, string(render.XML)))
	if err != nil || format == render.CSV || format == render.Feed {
		return nil, fmt.Errorf("unknown format %q: use xml, text, count, match or jsonl", c.Format)
	}
	spec := &feed.Spec{Printer: render.Printer{Format: format}}
	if !c.Changes {
		return spec, nil
	}
	spec.Changes = &changes.Options{Key: c.Key}
	return spec, spec.Changes.Check()
}

// withDefaults checks all but Servers and the output. serverAddrs has the addresses in Servers.
func (c Config) withDefaults(serverAddrs []ma.Multiaddr) (Config, error) {
	small, spec := c.NotifyOnly || c.MaxFragment > 0, c.commandSpec()
	switch {
	case c.Handle == nil && c.Out == "":
		return c, errors.New("a peer needs Handle or Out, to deliver its results to")
	case wire.CheckPeerName(c.Name) != nil:
		return c, wire.CheckPeerName(c.Name)
	case c.Key != nil && !c.Changes:
		return c, errors.New("a key goes with Changes")
	case spec != nil && c.Changes != (spec.Changes != nil):
		return c, errors.New("the output must agree with Changes")
	case c.MaxChildren < 0 || c.CacheBytes < 0 || c.Patience < 0 || c.MaxResultMemory < 0:
		return c, errors.New("limits cannot be negative")
	case small && c.Changes:
		return c, errors.New("changes need whole results, so they go with neither NotifyOnly nor MaxFragment")
	case small:
		c.MaxChildren = 0
	}
	if c.Changes || spec != nil && spec.Feed != nil { // these need a result whole
		c.MaxResultMemory = 0
	}
	if c.Data == "" && c.Out != "" {
		c.Data = filepath.Join(c.Out, ".state")
	}
	switch {
	case len(c.Listen) > 0 || c.MaxChildren == 0:
	case p2p.Loopback(serverAddrs...):
		c.Listen = p2p.AnyPort(net.IPv4(127, 0, 0, 1))
	case slices.ContainsFunc(serverAddrs, p2p.IPv6):
		c.Listen = p2p.AnyPort(net.IPv6zero)
	default:
		c.Listen = p2p.AnyPort(net.IPv4zero)
	}
	return c, c.form().Check()
}
