package dispatch

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/sxp"
)

// followSchemas brings the channels' queries up to their schemas, whichever server
// of a cluster changed those.
func (d *Dispatcher) followSchemas(ctx context.Context) {
	changed, all := d.config.Schemas.Changed(), true
	for {
		var channels []string
		d.WithRegistry(func(r *registry.Registry) { channels = r.Channels(!all) })
		all = false
		for _, channel := range channels {
			channelSchema, err := d.config.Schemas.Of(ctx, channel)
			if all = errors.Is(err, store.ErrUnavailable); all {
				wake.Sleep(ctx, d.pace.Ping())
				d.schemaStale.Raise()
				break
			}
			d.rewrite(ctx, channel, channelSchema)
		}
		select {
		case <-changed:
			changed, all = d.config.Schemas.Changed(), true
		case <-d.schemaStale:
		case <-ctx.Done():
			return
		}
	}
}

// rewrite takes a channel's queries a few at a time, so that the server goes on.
func (d *Dispatcher) rewrite(ctx context.Context, channel string, channelSchema *sxp.Schema) {
	var stale []*registry.Query
	d.WithRegistry(func(r *registry.Registry) { stale = r.StaleQueries(channel, channelSchema) })
	for queries := range slices.Chunk(stale, 256) {
		if ctx.Err() != nil {
			return
		}
		fresh := make([]registry.Rewriting, len(queries))
		for i, q := range queries {
			fresh[i] = registry.Rewrite(channelSchema, q.Query)
		}
		d.WithRegistry(func(r *registry.Registry) { r.SetRewritings(queries, fresh, time.Now()) })
	}
}
