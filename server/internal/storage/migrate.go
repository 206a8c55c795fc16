package storage

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
)

// Migrate is the package server's function of that name.
func Migrate(ctx context.Context, data string, to store.NATS) ([]Channel, error) {
	if _, err := os.Stat(filepath.Join(data, p2p.KeyFile)); err != nil {
		return nil, fmt.Errorf("%s is not a server's data folder: %w", data, err)
	}
	dir, err := store.OpenFolder(data)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	js, err := store.OpenJetStream(ctx, to, data)
	if err != nil {
		return nil, err
	}
	defer js.Close()
	if err := moveFolder(ctx, dir, js); err != nil {
		return nil, err
	}
	names, err := js.Channels(ctx)
	if err != nil {
		return nil, err
	}
	return describe(ctx, js, js, names, nil)
}

// moveFolder orders its steps so that at no moment both the folder and the
// cluster would start: they could then give one number to two documents.
func moveFolder(ctx context.Context, dir *datadir.Dir, js *store.JetStream) error {
	embedded, err := store.OpenEmbedded(dir)
	if err != nil {
		return err
	}
	defer embedded.Close()
	joined, err := joinedCluster(dir)
	if err != nil {
		return err
	}
	name, revision, err := readClusterName(ctx, js)
	if err != nil {
		return err
	}
	if joined == "" {
		own, err := ownName(ctx, dir, embedded)
		if err != nil {
			return err
		}
		if name, revision, err = (clusterName{own, true}).claim(ctx, js); err != nil {
			return err
		} else if name.ID != own || !name.Moving {
			return fmt.Errorf("this JetStream already holds cluster %s, whose numbers would clash with the folder's: use another NATS account, or remove its twigcast-* streams", name.ID)
		}
		if err := js.Import(ctx, embedded, clusterKind); err != nil {
			return fmt.Errorf("%w; run the same command again to carry on", err)
		}
		if err := markJoined(dir, own); err != nil {
			return err
		}
	} else if joined != name.ID {
		return fmt.Errorf("data folder %s belongs to cluster %s, which is not in this JetStream: to move a cluster, restore its backup and migrate that", dir.Path, joined)
	}
	if !name.Moving {
		return nil
	}
	return clusterName{ID: name.ID}.write(ctx, js, revision)
}

// ownName returns the name under which peers know an embedded store's numbers.
func ownName(ctx context.Context, dir *datadir.Dir, embedded *store.Embedded) (string, error) {
	if name, _, err := readClusterName(ctx, embedded); err != nil || name.ID != "" {
		return name.ID, err
	}
	key, err := p2p.Key(dir)
	if err != nil {
		return "", err
	}
	id, err := peer.IDFromPrivateKey(key)
	return id.String(), err
}

// exportCluster makes the data folder of a server on its own, with this one's
// identity and ports and all that the cluster holds.
func (s *Storage) exportCluster(ctx context.Context, folder string) (err error) {
	dir, err := store.OpenFolder(folder)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	dir.DB.NoSync = true // the folder is packed and removed straight away
	for _, name := range []string{p2p.KeyFile, api.TokenFile} {
		secret, err := os.ReadFile(filepath.Join(s.Dir.Path, name))
		if err != nil {
			return err
		} else if err := dir.Write(name, secret); err != nil {
			return err
		}
	}
	own := datadir.Batch{}
	for _, bucket := range []string{portsBucket, SubscriptionsBucket} {
		err = errors.Join(err, s.Dir.Each(bucket, func(key, value []byte) error {
			own.Set(bucket, string(key), append([]byte{}, value...))
			return nil
		}))
	}
	if err = errors.Join(err, dir.Apply(own)); err != nil {
		return err
	}
	embedded, err := store.OpenEmbedded(dir)
	if err != nil {
		return err
	}
	defer embedded.Close()
	return errors.Join(s.cluster.store.Export(ctx, embedded, clusterKind), clusterName{ID: s.ClusterName}.write(ctx, embedded, 0))
}
