package cli

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/feed/source"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/server"
)

// sourceFlags are the folders and URLs that a server publishes from.
type sourceFlags struct {
	folders, urls []string
	every         time.Duration
}

func (f *sourceFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.folders, "watch", nil, "publish each file that appears or changes in `[CHANNEL=]DIR`; may be repeated")
	cmd.Flags().StringArrayVar(&f.urls, "poll", nil, "publish what `[CHANNEL=]URL` serves whenever it changes; may be repeated")
	cmd.Flags().DurationVar(&f.every, "poll-every", time.Minute, "the time between polls")
}

// splitSource reads [CHANNEL=]PLACE, where the place may hold a "=" of its own.
func splitSource(given string) (channel, place string) {
	if channel, place, found := strings.Cut(given, "="); found && wire.CheckChannel(channel) == nil {
		return channel, place
	}
	return wire.DefaultChannel, given
}

// start runs the sources until the context ends; wait returns once they have.
func (f *sourceFlags) start(ctx context.Context, s *server.Server, config server.Config) (wait func() error, err error) {
	if len(f.folders)+len(f.urls) == 0 {
		return func() error { return nil }, nil
	} else if f.every <= 0 {
		return nil, usagef("--poll-every must be above 0")
	}
	memory, err := datadir.Open(filepath.Join(config.Data, "sources"), source.Format)
	if err != nil {
		return nil, err
	}
	target := func(given string) (string, source.Target) {
		channel, place := splitSource(given)
		return place, source.Target{Channel: channel, Publish: s.Publish, Memory: memory}
	}
	var runs []func(context.Context)
	for _, given := range f.folders {
		folder, to := target(given)
		w, failed := source.Watch(folder, source.Settle, to)
		runs, err = append(runs, w.Run), errors.Join(err, failed)
	}
	for _, given := range f.urls {
		address, to := target(given)
		p, failed := source.Poll(address, f.every, config.Limits.Size, to)
		runs, err = append(runs, p.Run), errors.Join(err, failed)
	}
	if err != nil {
		return nil, errors.Join(err, memory.Close())
	}
	var running sync.WaitGroup
	for _, run := range runs {
		running.Go(func() { run(ctx) })
	}
	return func() error {
		running.Wait()
		return memory.Close()
	}, nil
}
