// Package watch runs a server and one peer in one process, joined by a pipe. Each
// source has a channel of its own, and the peer puts the same queries to all.
package watch

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/feed/source"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sxp"
)

// ping is short because a ping is what tells the peer of a document without a match.
const ping = 250 * time.Millisecond

// Config describes what to watch.
type Config struct {
	// Sources are on different channels. If they are set to Once, all must be.
	Sources []source.Source
	Queries []*sxp.Query
	// OnlyNew passes over what a source holds when it is first read.
	OnlyNew bool
	// Peer says what to do with results. Its limits are the server's too.
	Peer          peer.Config
	Data          string
	RetainAge     time.Duration
	MaxQueryBytes int
	// Report is told of the sources' errors, recoveries and mends.
	Report func(message string)
}

// ErrIncomplete is the outcome of a single poll that had an error to report.
var ErrIncomplete = errors.New("not everything could be read")

type watcher struct {
	Config
	server *server.Server
	peer   *peer.Peer

	mu     sync.Mutex
	polls  map[string]source.Status // each channel's last
	polled wake.Signal
}

// Run returns when the context ends, when the peer fails, or when sources that are
// polled once have had all their results delivered.
func Run(ctx context.Context, c Config) (err error) {
	w := &watcher{Config: c, polls: map[string]source.Status{}, polled: wake.New()}
	w.server, err = server.Start(server.Config{
		Data: filepath.Join(c.Data, "server"), Listen: []string{p2p.InProcess}, HTTP: server.NoHTTP, OnSource: w.observe,
		Ping: ping, RetainAge: c.RetainAge, Limits: c.Peer.Limits, MaxQueryBytes: c.MaxQueryBytes, CacheBytes: 32 << 20,
	})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, w.server.Close()) }()
	if w.peer, err = peer.Start(w.peerConfig()); err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, w.peer.Close()) }()

	running, stop := context.WithCancel(ctx)
	defer stop()
	peerStopped := make(chan error, 1)
	go func() {
		peerStopped <- w.peer.Wait(running)
		stop()
	}()
	err = w.follow(running)
	if running.Err() != nil {
		err = nil
	}
	stop()
	return cmp.Or(<-peerStopped, err)
}

func (w *watcher) peerConfig() peer.Config {
	c := w.Peer
	c.Servers, c.Data = w.server.Addrs(), filepath.Join(w.Data, "peer")
	if notify := c.Notify; notify != nil {
		c.Notify = func(n peer.Notice) {
			// Report has had a source's outage, with the URL and the cause. That a channel
			// is empty is to be expected before its first poll.
			if !source.IsNotice(n.Text) && n.Text != registry.NoDocuments(n.Channel) {
				notify(n)
			}
		}
	}
	return c
}

func (w *watcher) observe(e source.Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if e.Message != "" {
		w.Report(e.Message)
		return
	}
	w.polls[e.Source.Channel] = e.Source
	w.polled.Raise()
}

// follow subscribes before the first poll or, under OnlyNew, after each source's
// first good one. A subscription that is stored carries on either way.
func (w *watcher) follow(ctx context.Context) (outcome error) {
	for _, s := range w.Sources {
		if !w.OnlyNew {
			if _, err := w.peer.Subscribe(ctx, s.Channel, peer.Latest, w.Queries...); err != nil {
				return err
			}
		}
	}
	if err := w.server.SetSources(w.Sources...); err != nil {
		return err
	}
	once := w.Sources[0].Once
	for waiting := slices.Clone(w.Sources); len(waiting) > 0 && w.polled.Wait(ctx); {
		var still []source.Source
		for _, s := range waiting {
			w.mu.Lock()
			status, isPolled := w.polls[s.Channel]
			w.mu.Unlock()
			isRead := status.LastSuccess != nil || status.LastChange != nil
			if !isPolled || !isRead && !once {
				still = append(still, s)
				continue
			}
			if status.LastError != "" {
				outcome = ErrIncomplete
			}
			if w.OnlyNew && isRead {
				if _, err := w.peer.Subscribe(ctx, s.Channel, peer.New, w.Queries...); err != nil {
					return err
				}
			}
		}
		waiting = still
	}
	if !once {
		<-ctx.Done()
		return nil
	}
	return cmp.Or(w.awaitDelivery(ctx), outcome)
}

// awaitDelivery returns once every subscription has reached its channel's head.
func (w *watcher) awaitDelivery(ctx context.Context) error {
	status, err := w.server.Status(ctx)
	heads := map[string]uint64{}
	for _, channel := range status.Channels {
		heads[channel.Name] = channel.Head
	}
	isBehind := func(s peer.Subscription) bool { return s.Active && s.Position < heads[s.Channel] }
	for err == nil && (slices.ContainsFunc(w.peer.Subscriptions(), isBehind) || w.peer.Status().Waiting > 0) {
		if !wake.Sleep(ctx, 10*time.Millisecond) {
			err = ctx.Err()
		}
	}
	return err
}
