// Package storage opens a server's data folder, and the log and shared records that
// are either in it or in JetStream. It also applies retention and makes backups.
package storage

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
)

var log = logging.Logger("twigcast/server")

// SubscriptionsBucket, in the data folder, has a registry.Record as JSON for each ID.
const SubscriptionsBucket = "subscriptions"

// Config says where a server's data is, and how long it stays.
type Config struct {
	Data      string
	NATS      store.NATS // without URLs for a server on its own
	Retention store.Retention
	Pace      wire.Pace
	// CacheBytes, unless zero, bounds the log's memory of recent documents.
	CacheBytes int64
}

// Storage is all that a server keeps. Its exported fields never change.
type Storage struct {
	Dir     *datadir.Dir
	Key     crypto.PrivKey
	Log     store.Log
	Records store.Records
	// ClusterName says whose document numbers these are; "" for the server's own.
	ClusterName string
	Restored    registry.Restore

	config   Config
	cluster  cluster
	snapshot func(ctx context.Context, folder string) error
	backing  sync.Mutex // held during a backup

	deletions deletionNews
	// migrated is the folder's own log, if that was moved into JetStream. It is never
	// read, but what is deleted must go from there too.
	migrated *store.Embedded
}

// Open opens a data folder, or makes one.
func Open(ctx context.Context, config Config) (_ *Storage, err error) {
	s := &Storage{config: config}
	if s.Dir, err = store.OpenFolder(config.Data); err != nil {
		return nil, err
	}
	// A backup that was cut short has links that would keep dropped documents on the disk.
	_ = os.RemoveAll(s.snapshotFolder()) // or the next backup says why
	s.Dir.Reserve()
	if s.has(api.TokenFile) && !s.has(p2p.KeyFile) { // the token is made after the key
		log.Warnw("the data folder has lost its key, so the server gets a new ID, which its peers will refuse; a backup has the old one", "file", p2p.KeyFile)
	}
	if s.Key, err = p2p.Key(s.Dir); err == nil {
		err = s.openStore(ctx)
	}
	if err == nil && config.CacheBytes > 0 {
		s.Log.LimitCache(config.CacheBytes)
	}
	if err == nil {
		err = s.loadRestore(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Storage) has(file string) bool {
	_, err := os.Stat(filepath.Join(s.Dir.Path, file))
	return err == nil
}

// Close unlocks the data folder.
func (s *Storage) Close() (err error) {
	if s.Log != nil {
		err = s.Log.Close()
	}
	if s.migrated != nil {
		err = errors.Join(err, s.migrated.Close())
	}
	return errors.Join(err, s.Dir.Close())
}

// openStore keeps a folder from serving two histories under one name: peers
// would carry their positions from one to the other.
func (s *Storage) openStore(ctx context.Context) error {
	embedded, err := store.OpenEmbedded(s.Dir)
	if err != nil {
		return err
	}
	defer func() {
		if s.Log != embedded && s.migrated == nil {
			embedded.Close()
		}
	}()
	joined, err := joinedCluster(s.Dir)
	switch clustered := len(s.config.NATS.URLs) > 0; {
	case err != nil:
		return err
	case clustered && joined == "" && !embedded.Empty():
		return fmt.Errorf("data folder %s has documents or grants of its own: move them with 'twigcast migrate', or use a new folder", s.Dir.Path)
	case clustered:
		if !embedded.Empty() {
			s.migrated = embedded
		}
		return s.joinCluster(ctx, joined)
	case joined != "":
		return fmt.Errorf("data folder %s belongs to a cluster, whose documents are in JetStream: give --jetstream, or use a new folder", s.Dir.Path)
	}
	s.Log, s.Records, s.snapshot = embedded, embedded, func(_ context.Context, folder string) error { return embedded.Snapshot(folder) }
	// A server that was restored from a cluster's backup goes on under its name.
	name, _, err := readClusterName(ctx, embedded)
	s.ClusterName = name.ID
	return err
}

// KeepTrimmed applies retention. It rests for longer when that takes long, as it
// does with many channels in JetStream.
func (s *Storage) KeepTrimmed(ctx context.Context) {
	for rest := s.config.Pace.Ping(); wake.Sleep(ctx, rest); {
		start := time.Now()
		if err := s.trim(ctx, start); err != nil && ctx.Err() == nil {
			log.Errorw("cannot drop old documents", "error", err)
		}
		s.Dir.Reserve()
		rest = max(s.config.Pace.Ping(), min(10*time.Since(start), time.Minute))
	}
}

func (s *Storage) trim(ctx context.Context, now time.Time) error {
	keep, err := s.retention(ctx, now)
	if err != nil {
		return err
	}
	records, err := s.Records.List(ctx, RetentionKind)
	if err != nil {
		return err
	}
	names, err := s.Log.Channels(ctx)
	for _, name := range names {
		if own, damaged := parseRetention(name, records[name]); damaged != nil {
			err = errors.Join(err, damaged)
		} else if !site.HoldsFragment(name) && !errors.Is(err, store.ErrUnavailable) {
			err = errors.Join(err, s.Log.Trim(ctx, name, override(keep, own), now))
		}
	}
	return err
}

// ErrBackupRunning is Backup's error while another call is under way.
var ErrBackupRunning = errors.New("another backup is under way")

func (s *Storage) snapshotFolder() string { return filepath.Join(s.Dir.Path, ".snapshot") }

// Backup takes a snapshot, and hands use a folder that holds it for as long as use
// runs. So a slow download holds nothing up.
func (s *Storage) Backup(ctx context.Context, use func(folder string)) error {
	if !s.backing.TryLock() {
		return ErrBackupRunning
	}
	defer s.backing.Unlock()
	folder := s.snapshotFolder()
	defer os.RemoveAll(folder)
	if err := os.RemoveAll(folder); err != nil {
		return err
	}
	if err := s.snapshot(ctx, folder); err != nil {
		return err
	}
	use(folder)
	return nil
}
