package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/archive"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
)

func archiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "archive",
		Short:   "Check a catalog, and load collections that are split across sites",
		Example: "  twigcast archive check --catalog shop.toml\n  twigcast archive load --catalog shop.toml --collection items shop",
	}
	cmd.AddCommand(archiveCheckCommand(), archiveLoadCommand(), archiveFeedCommand())
	return cmd
}

func archiveCheckCommand() *cobra.Command {
	var file string
	cmd := &cobra.Command{
		Use:     "check --catalog FILE",
		Short:   "Say what is proved of a catalog's fragments, and what is left to loading",
		Example: "  twigcast archive check --catalog shop.toml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := catalog.Read(file)
			if err != nil {
				return err
			}
			for _, name := range slices.Sorted(maps.Keys(c.Collections)) {
				for _, l := range c.Collections[name].Layers {
					complete, disjoint := "checked at load", "proved"
					if l.Complete() {
						complete = "proved"
					}
					if a, b := l.Overlap(); a != nil {
						disjoint = fmt.Sprintf("checked at load (%s and %s may overlap)", a.Name, b.Name)
					}
					fmt.Fprintf(cmd.OutOrStdout(), "%s %s\n  complete: %s\n  disjoint: %s\n", name, l.Path(), complete, disjoint)
				}
			}
			return nil
		},
	}
	registerCatalog(cmd, &file)
	return cmd
}

func registerCatalog(cmd *cobra.Command, file *string) {
	cmd.Flags().StringVar(file, "catalog", "", "the catalog `FILE`")
	_ = cmd.MarkFlagRequired("catalog") // it fails only for an unknown flag
}

// loading is one run of load or feed.
type loading struct {
	catalog, collection string
	read                readFlags

	col                    *catalog.Collection
	loader                 *archive.Loader
	added, before, refused int
}

func (l *loading) register(cmd *cobra.Command) {
	registerCatalog(cmd, &l.catalog)
	cmd.Flags().StringVar(&l.collection, "collection", "", "the collection's `NAME` in the catalog")
	_ = cmd.MarkFlagRequired("collection")
	l.read.register(cmd)
}

func (l *loading) run(ctx context.Context, cmd *cobra.Command, load func() error) error {
	c, err := catalog.Read(l.catalog)
	if err != nil {
		return err
	} else if l.col = c.Collections[l.collection]; l.col == nil {
		return fmt.Errorf("%s has no collection %q", l.catalog, l.collection)
	}
	sites := archive.NewSites(c)
	defer sites.Close()
	if l.loader, err = archive.NewLoader(ctx, sites, l.col); err == nil {
		err = load()
	}
	if err != nil {
		return fmt.Errorf("%w\nThe load is not complete. Once that is mended, it is safe to run the same command again", err)
	}
	fmt.Fprintf(cmd.OutOrStdout(), "%d loaded, %d already there, %d refused\n", l.added, l.before, l.refused)
	if l.refused > 0 {
		return errReported
	}
	return nil
}

// store reports the documents that are refused, and goes on.
func (l *loading) store(ctx context.Context, cmd *cobra.Command, inputs []archive.Input) error {
	type outcome struct {
		origin  string
		split   *archive.Split
		refusal error
	}
	splitting := parallel.NewPipeline(l.read.width(), func(o outcome) error {
		if o.refusal == nil {
			added, err := l.loader.Add(ctx, o.split)
			switch {
			case errors.Is(err, archive.ErrChanged):
				o.refusal = inFile(o.origin, err, true)
			case err != nil:
				return err
			case added:
				l.added++
			default:
				l.before++
			}
		}
		if o.refusal != nil {
			l.refused++
			report(cmd, fmt.Errorf("refused %w", o.refusal))
		}
		return nil
	})
	for _, input := range inputs {
		err := splitting.Go(func() (outcome, error) {
			doc, err := l.read.document(cmd, input)
			if errors.Is(err, archive.ErrUnread) {
				return outcome{}, err
			} else if err != nil {
				return outcome{refusal: err}, nil
			}
			split, err := archive.SplitDocument(ctx, l.col, input.Name, doc)
			return outcome{input.Origin, split, inFile(input.Origin, err, true)}, ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	if err := splitting.Wait(); err != nil {
		return err
	}
	return l.loader.Flush(ctx)
}

func archiveLoadCommand() *cobra.Command {
	var l loading
	cmd := &cobra.Command{
		Use:   "load --catalog FILE --collection NAME FILE|DIR...",
		Short: "Split documents and store the parts at their sites",
		Long: `Split documents and store the parts at their sites.

A document is known by its path within the folder given, or else by its file name.
Parts that a site already has are not sent, so a load that failed can be run again.
A document that fits no fragment, or two, is refused whole; the others are loaded.`,
		Example: "  twigcast archive load --catalog shop.toml --collection items shop",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, names []string) error {
			var inputs []archive.Input
			for _, name := range names {
				more, err := archive.Files(name)
				if err != nil {
					return err
				}
				inputs = append(inputs, more...)
			}
			return l.run(cmd.Context(), cmd, func() error { return l.store(cmd.Context(), cmd, inputs) })
		},
	}
	l.register(cmd)
	return cmd
}

type feedOptions struct {
	loading
	server   apiFlags
	channel  string
	interval time.Duration
	once     bool
}

func archiveFeedCommand() *cobra.Command {
	var o feedOptions
	cmd := &cobra.Command{
		Use:   "feed --catalog FILE --collection NAME [--data DIR] [--channel C]",
		Short: "Load a channel's documents into a collection as they arrive",
		Long: `Load a channel's history into a collection, and then each document as it arrives.

It ends when the server or a site fails. Started again, it goes on where it was.`,
		Example: "  twigcast archive feed --catalog shop.toml --collection items --data feed --channel items",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := wire.CheckChannel(o.channel); err != nil {
				return usageError{err}
			} else if o.interval <= 0 {
				return usagef("--interval must be more than 0")
			}
			client, err := o.server.client()
			if err != nil {
				return err
			}
			defer client.Close()
			return o.run(cmd.Context(), cmd, func() error { return o.follow(cmd, client) })
		},
	}
	o.register(cmd)
	o.server.register(cmd)
	cmd.Flags().StringVar(&o.channel, "channel", wire.DefaultChannel, "the channel")
	cmd.Flags().DurationVar(&o.interval, "interval", time.Second, "time between looks at the channel; each look that finds documents makes a batch")
	cmd.Flags().BoolVar(&o.once, "once", false, "end when the history is loaded")
	return cmd
}

// follow lets the round under way finish when it is interrupted.
func (o *feedOptions) follow(cmd *cobra.Command, client *api.Client) error {
	ctx := cmd.Context()
	running, stop := untilSignal(cmd)
	defer stop()
	for done, first := uint64(0), true; ; first = false {
		inputs, last, err := archive.History(ctx, client, o.channel, done)
		if err != nil {
			return err
		} else if first && len(inputs) == 0 {
			warnOfEmpty(cmd, o.channel)
		}
		if dropped := last - uint64(len(inputs)); dropped > done && !o.loader.Holds(archive.NameInHistory(o.channel, dropped)) {
			report(cmd, fmt.Errorf("the channel has dropped its documents up to %d, and not all of them were loaded", dropped))
		}
		missing := slices.DeleteFunc(slices.Clone(inputs), func(input archive.Input) bool { return o.loader.Holds(input.Name) })
		o.before += len(inputs) - len(missing)
		if err := o.store(ctx, cmd, missing); err != nil {
			return err
		}
		if done = last; o.once || !wake.Sleep(running, o.interval) {
			return nil
		}
	}
}
