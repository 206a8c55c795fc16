package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/archive"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/base/parallel"
)

func archiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "archive",
		Short:   "Check a catalog, and load collections that are split across sites",
		Example: "  twigcast archive check --catalog shop.toml\n  twigcast archive load --catalog shop.toml --collection items shop",
	}
	cmd.AddCommand(archiveCheckCommand(), archiveLoadCommand(), archiveRemoveCommand(), archiveFeedCommand())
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

	replace bool

	sites  *archive.Sites
	col    *catalog.Collection
	loader *archive.Loader
	loadCounts
}

type loadCounts struct{ added, replaced, before, refused int }

func (l *loading) register(cmd *cobra.Command) {
	registerCatalog(cmd, &l.catalog)
	cmd.Flags().StringVar(&l.collection, "collection", "", "the collection's `NAME` in the catalog")
	_ = cmd.MarkFlagRequired("collection")
}

// change gives do a loader for the collection.
func (l *loading) change(ctx context.Context, do func() error) error {
	c, err := catalog.Read(l.catalog)
	if err != nil {
		return err
	} else if l.col = c.Collections[l.collection]; l.col == nil {
		return fmt.Errorf("%s has no collection %q", l.catalog, l.collection)
	}
	l.sites = archive.NewSites(c)
	defer l.sites.Close()
	if l.loader, err = archive.NewLoader(ctx, l.sites, l.col); err == nil {
		err = do()
	}
	if err != nil {
		return fmt.Errorf("%w\nThe load is not complete. Once that is mended, it is safe to run the same command again", err)
	}
	return nil
}

// run is change, and then reports what was loaded.
func (l *loading) run(ctx context.Context, cmd *cobra.Command, load func() error) error {
	if err := l.change(ctx, load); err != nil {
		return err
	}
	summary := fmt.Sprintf("%d loaded, %d already there, %d refused", l.added, l.before, l.refused)
	if l.replace {
		summary += fmt.Sprintf(", %d replaced", l.replaced)
	}
	fmt.Fprintln(cmd.OutOrStdout(), summary)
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
			effect, err := l.loader.Add(ctx, o.split, l.replace)
			switch {
			case errors.Is(err, archive.ErrChanged):
				o.refusal = inFile(o.origin, fmt.Errorf("%w; --replace replaces it", err), true)
			case err != nil:
				return err
			case effect == archive.Added:
				l.added++
			case effect == archive.Replaced:
				l.replaced++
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
			doc, err := readInput(input, l.read.options(cmd, input.Origin))
			if errors.Is(err, archive.ErrUnread) {
				return outcome{}, err
			} else if err != nil {
				return outcome{refusal: err}, nil
			}
			split, err := archive.SplitDocument(ctx, l.col, input, doc)
			return outcome{input.Origin, split, inFile(input.Origin, err, true)}, ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	if err := splitting.Wait(); err != nil {
		return err
	}
	return l.loader.Commit(ctx)
}

func archiveLoadCommand() *cobra.Command {
	var l loading
	cmd := &cobra.Command{
		Use:   "load --catalog FILE --collection NAME FILE|DIR...",
		Short: "Split documents and store the parts at their sites",
		Long: `Split documents and store the parts at their sites.

A document is known by its path within the folder given, or else by its file name.
Parts that a site already has are not sent, so a load that failed can be run again.
Queries see nothing of a load until all of it is stored.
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
	l.read.register(cmd)
	cmd.Flags().BoolVar(&l.replace, "replace", false, "let a document take the place of a different one with its name")
	cmd.Flag("replace").Annotations = map[string][]string{commandLineOnly: {}}
	return cmd
}

func archiveRemoveCommand() *cobra.Command {
	var l loading
	cmd := &cobra.Command{
		Use:   "remove --catalog FILE --collection NAME DOCUMENT...",
		Short: "Remove documents from a collection",
		Long: `Remove documents from a collection, all at once or not at all.

A document's name is what document-name() gives in a query. Queries no longer see
the documents, but the sites keep their bytes.`,
		Example: "  twigcast archive remove --catalog shop.toml --collection items 2024/a.xml",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, names []string) error {
			var unknown error
			removed := 0
			err := l.change(cmd.Context(), func() error {
				for _, name := range names {
					if !l.loader.Knows(name) {
						unknown = fmt.Errorf("the collection %q has no document %q; nothing was removed", l.collection, name)
						return nil
					} else if l.loader.Remove(name) {
						removed++
					}
				}
				return l.loader.Commit(cmd.Context())
			})
			if err = errors.Join(err, unknown); err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "%d removed\n", removed)
			}
			return err
		},
	}
	l.register(cmd)
	return cmd
}
