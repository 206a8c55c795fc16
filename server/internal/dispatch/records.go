package dispatch

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/server/internal/storage"
)

// recordsPerCommit bounds how long one commit holds the database.
const recordsPerCommit = 2048

// A recordKeeper stores the registry's records of subscriptions. Delivery never
// depends on them, so they are written in the background, many to a commit.
type recordKeeper struct {
	dir          *datadir.Dir
	pace         wire.Pace
	withRegistry func(func(*registry.Registry))
	changed      wake.Signal

	saving  sync.Mutex
	unsaved map[wire.ID]struct{} // taken from the registry, and not yet stored
}

func (k *recordKeeper) load() error {
	now := time.Now()
	return k.dir.Each(storage.SubscriptionsBucket, func(key, value []byte) error {
		var record registry.Record
		id, err := wire.ParseID(string(key))
		if err == nil {
			err = json.Unmarshal(value, &record)
		}
		if err != nil {
			return fmt.Errorf("stored subscription %q: %w", key, err)
		}
		k.withRegistry(func(r *registry.Registry) { r.Load(id, record, now) })
		return nil
	})
}

// keep saves soon after subscriptions come or go, and now and then for the sake of
// their positions.
func (k *recordKeeper) keep(ctx context.Context) {
	for rest := k.pace.Ack(); wake.Sleep(ctx, rest); {
		select {
		case <-k.changed:
		case <-time.After(k.pace.Ping()):
		case <-ctx.Done():
			return
		}
		start := time.Now()
		err := k.save()
		// Many changes rewrite most pages, and slow publishing meanwhile.
		rest = max(k.pace.Ack(), 4*time.Since(start))
		if err != nil {
			log.Errorw("cannot save subscriptions", "error", err)
			rest = k.pace.Silence()
		}
	}
}

func (k *recordKeeper) save() error {
	k.saving.Lock()
	defer k.saving.Unlock()
	var changed map[wire.ID]struct{}
	k.withRegistry(func(r *registry.Registry) { changed = r.TakeChanged() })
	maps.Copy(changed, k.unsaved)
	k.unsaved = changed
	// In order, so that each commit rewrites other pages.
	for ids := range slices.Chunk(slices.Sorted(maps.Keys(changed)), recordsPerCommit) {
		if err := k.commit(ids); err != nil {
			return err
		}
	}
	if len(changed) >= recordsPerCommit/2 {
		k.dir.ReleasePages()
	}
	k.unsaved = nil
	return nil
}

func (k *recordKeeper) commit(ids []wire.ID) error {
	records := make([]*registry.Record, len(ids))
	k.withRegistry(func(r *registry.Registry) {
		for i, id := range ids {
			records[i] = r.Record(id)
		}
	})
	batch := datadir.Batch{}
	for i, record := range records {
		var value []byte // nil deletes
		if record != nil {
			var err error
			if value, err = json.Marshal(record); err != nil {
				return err
			}
		}
		batch.Set(storage.SubscriptionsBucket, ids[i].String(), value)
	}
	return k.dir.Apply(batch)
}
