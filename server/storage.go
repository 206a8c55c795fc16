package server

import (
	"errors"

	"github.com/twigcast/twigcast/internal/access"
	"github.com/twigcast/twigcast/internal/datadir"
	"github.com/twigcast/twigcast/internal/p2p"
	"github.com/twigcast/twigcast/internal/store"
)

func (s *Server) openData() (err error) {
	if s.dir, err = datadir.Open(s.config.Data, dataFormat); err != nil {
		return err
	}
	if s.key, err = p2p.Key(s.dir); err != nil {
		return err
	}
	embedded, err := store.OpenEmbedded(s.dir)
	if err != nil {
		return err
	}
	s.log, s.shared, s.snapshots.take = embedded, embedded, embedded.Snapshot
	if s.rules, err = access.Load(s.ctx, s.shared); err != nil {
		return err
	}
	for _, id := range s.config.Allow {
		if !s.rules.Subscriber(id, "").All {
			if _, _, err := s.rules.Add(s.ctx, access.Grant{Kind: access.Peer, ID: id}); err != nil {
				return err
			}
		}
	}
	return errors.Join(s.loadRestoration(), s.loadRecords())
}
