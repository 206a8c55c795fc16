// Package dispatch connects a server's registry to the world: to peers' streams, to
// the log, to the clock and to the disk.
//
// One mutex guards the registry. It is never held across I/O, evaluation or packing,
// and no call of the registry takes long. The goroutines are:
//
//   - for each peer, a reader and a writer of its control stream (control.go), and of
//     its link (link.go);
//   - for each group of queries, one that evaluates new documents (live.go);
//   - one each for the registry's queued jobs, its clock, the pings, its records and the schemas.
package dispatch

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/tasks"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/matcher"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/sendorder"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/server/internal/admission"
	"github.com/twigcast/twigcast/server/internal/schemas"
	"github.com/twigcast/twigcast/server/internal/storage"
)

var log = logging.Logger("twigcast/server")

// Config describes a dispatcher.
type Config struct {
	// Registry needs only its settings: the dispatcher supplies the functions.
	Registry      registry.Config
	MaxQueryBytes int
	// Circuits says that the server is a circuit relay.
	Circuits bool

	Tasks   *tasks.Group
	Storage *storage.Storage
	Gate    *admission.Gate
	Schemas *schemas.Store
}

// A Dispatcher may be used concurrently.
type Dispatcher struct {
	// Matcher reads and evaluates documents for it, and may for others.
	Matcher *matcher.Matcher

	config      Config
	pace        wire.Pace
	sent        atomic.Int64 // bytes, to peers
	turns       *sendorder.Scheduler
	jobs        wake.Signal
	schemaStale wake.Signal
	records     recordKeeper
	lag         lagGate

	mu       sync.Mutex
	registry *registry.Registry
	hangUps  map[*registry.Session]context.CancelFunc
	latency  registry.Latency
	pings    pingSchedule
}

// Start loads the stored subscriptions, and starts the goroutines that need no peer.
func Start(config Config) (*Dispatcher, error) {
	d := &Dispatcher{config: config, pace: config.Registry.Pace, jobs: wake.New(), schemaStale: wake.New(), hangUps: map[*registry.Session]context.CancelFunc{}}
	d.records = recordKeeper{dir: config.Storage.Dir, pace: d.pace, withRegistry: d.WithRegistry, changed: wake.New()}
	d.turns = sendorder.NewScheduler(config.Registry.Uplink, d.pace.Turn())
	settings := config.Registry
	settings.Restored, settings.StartGroup = config.Storage.Restored, d.startGroup
	settings.JobQueued, settings.RecordsChanged, settings.SchemaStale = d.jobs.Raise, d.records.changed.Raise, d.schemaStale.Raise
	d.registry = registry.New(settings)
	d.Matcher = matcher.New(matcher.Config{
		Registry: d.registry, Lock: &d.mu, Log: config.Storage.NewReader(config.Tasks.Context()), Key: config.Storage.Key, Now: time.Now,
		TempDir: config.Storage.Dir.Path, Bases: delivery.NewBases(settings.CacheBytes / 2),
	})
	if err := d.records.load(); err != nil {
		return nil, err
	}
	config.Storage.OnDeletion(func(channel string, deleted store.Deletions) {
		d.Matcher.SetDeleted(&wire.Deleted{Channel: channel, Through: deleted.Through, Seqs: deleted.Seqs})
	})
	config.Tasks.Go(d.runJobs)
	config.Tasks.Go(d.runMaintenance)
	config.Tasks.Go(d.runPings)
	config.Tasks.Go(d.followSchemas)
	config.Tasks.Go(d.records.keep)
	config.Tasks.Go(func(ctx context.Context) { config.Gate.WatchCluster(ctx, d.pace, d.applyCluster) })
	return d, nil
}

// WithRegistry runs f while it alone has the registry. f must not take long.
func (d *Dispatcher) WithRegistry(f func(*registry.Registry)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f(d.registry)
}

// Circuits reports whether the server is a circuit relay.
func (d *Dispatcher) Circuits() bool { return d.config.Circuits }

// HasSession reports whether a peer is online.
func (d *Dispatcher) HasSession(id peer.ID) (online bool) {
	d.WithRegistry(func(r *registry.Registry) { online = r.Session(id) != nil })
	return online
}

// BytesSent counts every frame sent to peers.
func (d *Dispatcher) BytesSent() int64 { return d.sent.Load() }

// SaveRecords stores every change to the subscriptions so far.
func (d *Dispatcher) SaveRecords() error { return d.records.save() }

// Close is for when the tasks have ended. It finishes the queued jobs, so that the
// stored records are those of sessions that have ended.
func (d *Dispatcher) Close() error {
	for d.registry.Step(time.Now()) {
	}
	return d.records.save()
}

func (d *Dispatcher) runJobs(ctx context.Context) {
	for d.jobs.Wait(ctx) {
		for more := true; more && ctx.Err() == nil; runtime.Gosched() { // lets those who wait have the lock
			d.WithRegistry(func(r *registry.Registry) { more = r.Step(time.Now()) })
		}
	}
}

func (d *Dispatcher) runMaintenance(ctx context.Context) {
	for wake.Sleep(ctx, d.pace.Ping()) {
		d.EnforceAccess() // invitations expire
		d.WithRegistry(func(r *registry.Registry) { r.Tick(time.Now()) })
	}
}

// EnforceAccess ends the sessions that the rules no longer admit. Their parents
// are told to stop serving them, as when any child leaves.
func (d *Dispatcher) EnforceAccess() {
	if d.config.Gate.AdmitsAll() {
		return
	}
	d.WithRegistry(func(r *registry.Registry) {
		for se := range r.Sessions() {
			err := d.config.Gate.CheckPeer(se.Peer, se.Hello.Invitation, slices.Collect(se.Channels())...)
			if e, ok := errors.AsType[*admission.ChannelError](err); ok {
				err = fmt.Errorf("peer %s is no longer admitted to channel %q", e.Peer, e.Channel)
			}
			if err != nil {
				log.Infow("peer removed", "peer", se.Peer, "cause", err)
				r.Refuse(se, err.Error(), time.Now())
			}
		}
	})
}

func (d *Dispatcher) applyCluster(cutOff bool) {
	if d.EnforceAccess(); !cutOff {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, hangUp := range d.hangUps {
		hangUp()
	}
}
