package server

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/store"
)

func (s *Server) openData() (err error) {
	if s.dir, err = datadir.Open(s.config.Data, dataFormat); err != nil {
		return err
	}
	if s.key, err = p2p.Key(s.dir); err != nil {
		return err
	}
	if err := s.openStore(); err != nil {
		return err
	}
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

// openStore keeps a folder from serving two histories under one name: peers
// would carry their positions from one to the other.
func (s *Server) openStore() error {
	embedded, err := store.OpenEmbedded(s.dir)
	if err != nil {
		return err
	}
	joined, err := joinedCluster(s.dir)
	switch clustered := len(s.config.JetStream.URLs) > 0; {
	case err != nil:
		return err
	case clustered && joined == "" && !embedded.Empty():
		return fmt.Errorf("data folder %s has documents or grants of its own: move them with 'twigcast migrate', or use a new folder", s.dir.Path)
	case clustered:
		return s.joinCluster(joined)
	case joined != "":
		return fmt.Errorf("data folder %s belongs to a cluster, whose documents are in JetStream: give --jetstream, or use a new folder", s.dir.Path)
	}
	s.log, s.shared, s.snapshots.take = embedded, embedded, func(_ context.Context, folder string) error { return embedded.Snapshot(folder) }
	// A server that was restored from a cluster's backup goes on under its name.
	name, _, err := readClusterName(s.ctx, embedded)
	s.cluster.id = name.ID
	return err
}

// keepTrimmed applies retention. It rests for longer when that takes long, as it
// does with many channels in JetStream.
func (s *Server) keepTrimmed() {
	for rest := s.pace.Ping(); wake.Sleep(s.ctx, rest); {
		start := time.Now()
		if err := s.trim(s.ctx, start); err != nil && s.ctx.Err() == nil {
			log.Errorw("cannot drop old documents", "error", err)
		}
		rest = max(s.pace.Ping(), min(10*time.Since(start), time.Minute))
	}
}

func (s *Server) trim(ctx context.Context, now time.Time) error {
	keep, err := s.retention(ctx, now)
	if err != nil {
		return err
	}
	names, err := s.log.Channels(ctx)
	for _, name := range names {
		if !site.HoldsFragment(name) && !errors.Is(err, store.ErrUnavailable) {
			err = errors.Join(err, s.log.Trim(ctx, name, keep, now))
		}
	}
	return err
}
