package server

import (
	"crypto/subtle"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/twigcast/twigcast/internal/archive/site"
)

// serveArchive makes the server a site for the fragments of collections. A
// collection is under the access rules of the channel with its name: a subscriber
// may query it, and a publisher may load it. It needs the admin token, so it
// comes after listenToHTTP.
func (s *Server) serveArchive() error {
	isAdmin := func(c site.Caller) bool { return subtle.ConstantTimeCompare([]byte(c.Token), []byte(s.token)) == 1 }
	host := &site.Host{
		Log:        s.log,
		Publish:    s.publishAfter,
		CacheBytes: s.config.CacheBytes,
		MayRead: func(c site.Caller, collection string) bool {
			return s.admitsAll() || isAdmin(c) || s.rules.Subscriber(c.Peer, c.Invitation).Has(collection)
		},
		MayStore: func(c site.Caller, collection string) bool {
			return isAdmin(c) || s.rules.Publisher(c.Token).Has(collection)
		},
	}
	s.host.SetStreamHandler(site.Protocol, s.handler(func(stream network.Stream) {
		if s.refreshRules(s.ctx) == nil {
			host.Serve(s.ctx, stream)
		}
	}))
	return nil
}
