package server

import (
	"crypto/subtle"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/service/store"
)

// serveArchive makes the server a site for the fragments of collections. A
// collection is under the access rules of the channel with its name: a subscriber
// may query it, and a publisher may load it.
func (s *Server) serveArchive() {
	isAdmin := func(c site.Caller) bool { return subtle.ConstantTimeCompare([]byte(c.Token), []byte(s.token)) == 1 }
	host := &site.Host{
		Log:        s.storage.Log,
		Publish:    s.ingester.PublishAfter,
		CacheBytes: s.config.CacheBytes,
		MayRead: func(c site.Caller, collection string) bool {
			return s.gate.AdmitsAll() || isAdmin(c) || s.gate.Rules.Subscriber(c.Peer, c.Invitation).Has(collection)
		},
		MayStore: func(c site.Caller, collection string) bool {
			return isAdmin(c) || s.gate.Rules.Publisher(c.Token).Has(collection)
		},
	}
	s.storage.OnDeletion(func(channel string, _ store.Deletions) { host.Forget(channel) })
	s.handle(site.Protocol, func(stream network.Stream) {
		if s.gate.Refresh(s.tasks.Context()) == nil {
			host.Serve(s.tasks.Context(), stream)
		}
	})
}
