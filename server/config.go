package server

import (
	"cmp"
	"errors"
	"net"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/server/internal/httpapi"
	"github.com/twigcast/twigcast/sxp"
)

// Config describes a server. Only Data is required.
type Config struct {
	// Data is the folder for the server's identity, documents and subscriptions.
	Data string
	// Listen has the multiaddrs for peers; by default TCP and QUIC on loopback.
	// Port 0 is a free port, and the same one after a restart if it is still free.
	Listen []string
	// HTTP is the host and port of the HTTP API; by default 127.0.0.1:0. NoHTTP
	// switches the API off.
	HTTP string
	// TLSCert and TLSKey name PEM files. With them the API is served over TLS.
	TLSCert, TLSKey string
	// CORS has the origins, such as https://example.org, whose pages may read event
	// streams and feeds. "*" is any origin.
	CORS []string
	// MaxStreams bounds the event streams and feeds being sent, 16,384 by default.
	// MaxStreamsPerAddress bounds those of one client; by default 256, unless it is local.
	MaxStreams, MaxStreamsPerAddress int
	// TrustedProxies has the addresses or networks of proxies whose X-Forwarded-For
	// is believed, in counting a client's streams.
	TrustedProxies []string

	// JetStream, if it has URLs, makes the server one of a cluster. Data then holds
	// only what is this server's own: its identity, token and subscriptions.
	JetStream JetStream

	// Open admits every peer. InviteOnly admits only those that are allowed or
	// invited. With neither, a server is open until the first peer is allowed
	// or invited, and till then listens on loopback only.
	Open, InviteOnly bool
	// NoLocalTrust makes HTTP requests from this machine need the same tokens as any
	// others. Set it behind a proxy, whose requests may look local.
	NoLocalTrust bool
	// Allow has the IDs of peers to allow on every channel, until revoked.
	Allow []string

	// RetainAge, RetainCount and RetainBytes bound each channel; zero is no
	// bound. The newest document is always kept. In a cluster, the most generous
	// of its servers' bounds apply.
	RetainAge   time.Duration
	RetainCount uint64
	RetainBytes int64
	// Expiry is how long the subscriptions of an absent peer are remembered.
	Expiry time.Duration
	// Ping is the time between pings, a second by default. The time limits on
	// relays and peers are multiples of it.
	Ping time.Duration
	// Uplink, unless zero, is the bytes a second that the server may send. Peers then
	// relay only where that shortens the wait, or keeps the server within this rate.
	// Results are sent at about this pace, the most urgent first. Without it peers relay
	// all that they can.
	Uplink int64

	// MaxSubscriptions is the most that one peer may hold.
	MaxSubscriptions int
	// MaxQueryBytes is the length of the longest query.
	MaxQueryBytes int
	// Limits bound one published document.
	Limits codec.Limits
	// MaxFragment, unless zero, has each published document stored in fragments of
	// that size, cut to suit the channel's subscriptions.
	MaxFragment int
	// CacheBytes bounds the memory of the recent documents kept at hand.
	CacheBytes int64

	// OnSource, if set, is told of the sources' polls, and of the errors and mends that
	// would otherwise be logged. Calls may overlap, and must not call the server.
	OnSource func(SourceEvent)
}

// NoHTTP, as Config.HTTP, is for a server that only its own program publishes to.
const NoHTTP = "off"

// What zero stands for in a Config.
const (
	DefaultExpiry           = 7 * 24 * time.Hour
	DefaultMaxSubscriptions = 250_000
	// DefaultSizeLimit is below the codec's, since a server evaluates a document whole.
	DefaultSizeLimit  = 4 << 30
	DefaultCacheBytes = 256 << 20
)

func (c Config) withDefaults() (Config, error) {
	switch {
	case c.Data == "":
		return c, errors.New("a server needs a data folder")
	case c.Open && (c.InviteOnly || len(c.Allow) > 0):
		return c, errors.New("a server cannot be open and also limit who is admitted")
	case (c.TLSCert == "") != (c.TLSKey == ""):
		return c, errors.New("TLS needs both a certificate and its key")
	case c.RetainAge < 0 || c.RetainBytes < 0 || c.Expiry < 0 || c.MaxSubscriptions < 0 || c.MaxQueryBytes < 0 || c.CacheBytes < 0 || c.Uplink < 0 || c.MaxStreams < 0 || c.MaxStreamsPerAddress < 0:
		return c, errors.New("times and limits cannot be negative")
	case c.Ping != 0 && (c.Ping < 10*time.Millisecond || c.Ping > time.Hour):
		return c, errors.New("the ping interval must be from 10ms to 1h")
	case c.MaxSubscriptions > wire.MaxSubscriptions:
		return c, errors.New("a peer cannot hold more than a million subscriptions")
	}
	if len(c.Listen) == 0 {
		c.Listen = p2p.AnyPort(net.IPv4(127, 0, 0, 1))
	}
	c.HTTP = cmp.Or(c.HTTP, "127.0.0.1:0")
	c.Expiry = cmp.Or(c.Expiry, DefaultExpiry)
	c.Ping = cmp.Or(c.Ping, wire.DefaultPace.Ping())
	c.MaxSubscriptions = cmp.Or(c.MaxSubscriptions, DefaultMaxSubscriptions)
	c.MaxQueryBytes = cmp.Or(c.MaxQueryBytes, sxp.DefaultMaxBytes)
	c.Limits.Size = cmp.Or(c.Limits.Size, DefaultSizeLimit)
	c.CacheBytes = cmp.Or(c.CacheBytes, DefaultCacheBytes)
	_, badSubscribers := c.subscribers()
	return c, errors.Join(badSubscribers, delivery.Form{MaxFragment: c.MaxFragment}.Check(), store.NATS(c.JetStream).Check())
}

func (c Config) subscribers() (httpapi.Subscribers, error) {
	origins, badOrigin := api.ParseOrigins(c.CORS)
	proxies, badProxy := api.ParseProxies(c.TrustedProxies)
	return httpapi.Subscribers{Origins: origins, Proxies: proxies, MaxStreams: c.MaxStreams, MaxStreamsPerAddress: c.MaxStreamsPerAddress}, errors.Join(badOrigin, badProxy)
}
