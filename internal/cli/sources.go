package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/feed/fetch"
	"github.com/twigcast/twigcast/internal/feed/source"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/server"
)

// sourceFlags are the folders and URLs that a server is started with.
type sourceFlags struct {
	folders, urls    []string
	every            time.Duration
	recover, anyRoot bool
}

func (f *sourceFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.folders, "watch", nil, "publish each file that appears or changes in `[CHANNEL=]DIR`; may be repeated")
	cmd.Flags().StringArrayVar(&f.urls, "poll", nil, "publish what `[CHANNEL=]URL` serves whenever it changes; may be repeated")
	cmd.Flags().Var(newDaysFlag(&f.every, source.DefaultEvery), "poll-every", "the time between polls")
	cmd.Flags().BoolVar(&f.recover, "recover", false, "mend common faults in the XML of --poll and --watch")
	cmd.Flags().BoolVar(&f.anyRoot, "any-root", false, "let --poll publish a document whose root element has another name than the last one's")
}

// splitSource reads [CHANNEL=]PLACE, where the place may hold a "=" of its own.
func splitSource(given string) (channel, place string) {
	if channel, place, found := strings.Cut(given, "="); found && wire.CheckChannel(channel) == nil {
		return channel, place
	}
	return wire.DefaultChannel, given
}

func (f *sourceFlags) list() (sources []source.Source, err error) {
	if f.every <= 0 && len(f.folders)+len(f.urls) > 0 {
		return nil, usagef("--poll-every must be above 0")
	}
	for i, given := range slices.Concat(f.urls, f.folders) {
		s := source.Source{Recover: f.recover, AnyRoot: f.anyRoot}
		s.Channel, s.URL = splitSource(given)
		if i >= len(f.urls) {
			s.URL, err = filepath.Abs(s.URL)
		} else if s.Every = f.every; !fetch.IsURL(s.URL) {
			err = errors.New("a URL to poll starts with http:// or https:// and a host")
		}
		if err != nil {
			return nil, err
		}
		sources = append(sources, s)
	}
	return sources, nil
}

// start gives a server the sources of its flags and its settings file, and follows
// changes to that file until the context ends.
func (f *sourceFlags) start(ctx context.Context, cmd *cobra.Command, s *server.Server) error {
	fromFlags, err := f.list()
	file := cmd.Flag("config").Value.String()
	if err != nil {
		return err
	} else if file == "" {
		return s.SetSources(fromFlags...)
	}
	apply := func(settings []byte) error {
		fromFile, err := sourcesOfSettings(settings)
		if err != nil {
			return fmt.Errorf("%s: %w", displayName(file), err)
		}
		return s.SetSources(slices.Concat(fromFlags, fromFile)...)
	}
	applied, _ := cmd.Context().Value(settingsKey{}).([]byte)
	if err := apply(applied); err != nil {
		return err
	}
	if info, err := os.Stat(file); err == nil && info.Mode().IsRegular() {
		go followFile(ctx, file, applied, apply)
	}
	return nil
}

// followFile applies a file's new content once two looks have found the same, so
// that one which is half written does no harm.
func followFile(ctx context.Context, file string, applied []byte, apply func([]byte) error) {
	for seen := applied; wake.Sleep(ctx, source.Settle); {
		now, err := os.ReadFile(file)
		if err != nil {
			continue // an editor may be replacing it
		}
		if bytes.Equal(now, seen) && !bytes.Equal(now, applied) {
			applied = now
			if err := apply(now); err != nil {
				log.Errorw("the settings file has changed, but the sources stay as they were", "error", err)
			} else {
				log.Infow("took the sources of the changed settings file; its other settings need a restart")
			}
		}
		seen = now
	}
}

// sourceTables is the name of the settings' [[source]] tables.
const sourceTables = "source"

// sourcesOfSettings reads each table's keys as the flags of 'source add'.
func sourcesOfSettings(data []byte) (sources []source.Source, err error) {
	all, err := parseSettings(data)
	tables, _ := all[sourceTables].([]any)
	for i, table := range tables {
		s, err := sourceOfTable(table)
		if err != nil {
			return nil, fmt.Errorf("[[source]] number %d: %w", i+1, err)
		}
		sources = append(sources, s)
	}
	return sources, err
}

func sourceOfTable(value any) (source.Source, error) {
	var o sourceOptions
	flags := pflag.NewFlagSet(sourceTables, pflag.ContinueOnError)
	o.registerStored(flags)
	place := flags.String("url", "", "")
	table, _ := value.(settings)
	for _, key := range slices.Sorted(maps.Keys(table)) {
		if flags.Lookup(key) == nil {
			return source.Source{}, fmt.Errorf("a source has no setting %q", key)
		} else if err := applySetting(flags, key, table); err != nil {
			return source.Source{}, err
		}
	}
	if *place == "" {
		return source.Source{}, errors.New("it needs a url, which may also be a folder")
	}
	s, err := o.source(flags, *place)
	if err == nil {
		err = source.Check(s)
	}
	return s, err
}
