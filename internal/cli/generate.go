package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/lab/generate"
)

func generateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "generate",
		Short:   "Make documents or queries from a seed",
		Example: "  twigcast generate auction --size 10MB -o auction.xml\n  twigcast generate queries auction.xml > queries.xpath",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return usagef("give one of auction, news, dtd and queries") },
	}
	var root string
	fromDTD := generateDocumentsCommand("dtd FILE.dtd", "Make documents that are valid by a DTD", 10_000, func(args []string) (*generate.Schema, error) {
		return generate.FromDTD(os.DirFS(filepath.Dir(args[0])), filepath.Base(args[0]), root)
	})
	fromDTD.Args = cobra.ExactArgs(1)
	fromDTD.Flags().StringVar(&root, "root", "", "the root element (default the first that no other holds)")
	cmd.AddCommand(
		generateDocumentsCommand("auction", "Make an auction site like XMark's", 1_000_000, func([]string) (*generate.Schema, error) { return generate.Auction(), nil }),
		generateDocumentsCommand("news", "Make news stories like NITF's", 8_000, func([]string) (*generate.Schema, error) { return generate.News(), nil }),
		fromDTD, generateQueriesCommand())
	return cmd
}

func generateDocumentsCommand(use, short string, size int64, load func(args []string) (*generate.Schema, error)) *cobra.Command {
	shape, count, out := generate.Shape{Size: size, MaxDepth: 12}, 1, "-"
	cmd := &cobra.Command{
		Use:     use,
		Short:   short,
		Example: fmt.Sprintf("  twigcast generate %s --size 2MB -o one.xml\n  twigcast generate %[1]s --size 5KB --count 100 -o folder", use),
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			schema, err := load(args)
			write := func(w io.Writer) error { return schema.Write(w, shape) }
			switch {
			case err != nil:
				return err
			case !cmd.Flags().Changed("count"):
				return withOutput(cmd, out, write)
			case out == "-":
				return usagef("--count needs a folder, given with -o")
			}
			err = os.MkdirAll(out, 0o777)
			for i := 1; i <= count && err == nil; i++ {
				err = withOutput(cmd, filepath.Join(out, fmt.Sprintf("%06d.xml", i)), write)
				shape.Seed++
			}
			return err
		},
	}
	cmd.Flags().Uint64Var(&shape.Seed, "seed", 1, "the first document's seed")
	cmd.Flags().Var(bytesFlag[int64]{&shape.Size}, "size", "about how large a document is")
	cmd.Flags().Var(countFlag{&shape.MaxDepth}, "depth", "where optional nesting stops")
	cmd.Flags().Var(countFlag{&count}, "count", "make this many, in the folder that -o names")
	cmd.Flags().StringVarP(&out, "output", "o", out, "the file or folder to write")
	return cmd
}

func generateQueriesCommand() *cobra.Command {
	mix := generate.PaperMix()
	mix.MinSteps = 1
	cmd := &cobra.Command{
		Use:     "queries FILE...",
		Short:   "Make XPaths from the paths and values of sample documents",
		Example: "  twigcast generate queries --count 1000 --zipf 0.8 feed.xml > clients.xpath",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, files []string) error {
			for _, p := range []float64{mix.Wildcard, mix.Descendant, mix.Predicate, mix.Nested} {
				if !(p >= 0 && p <= 1) {
					return usagef("a chance lies between 0 and 1")
				}
			}
			if mix.MinSteps > mix.MaxSteps || !(mix.Zipf >= 0) {
				return usagef("--min-steps cannot exceed --max-steps, nor --zipf be negative")
			}
			samples := make([]*codec.Document, len(files))
			for i, name := range files {
				err := withInput(cmd, name, func(r io.Reader) (err error) {
					samples[i], err = codec.Read(r, codec.Options{})
					return err
				})
				if err != nil {
					return err
				}
			}
			out, queries := bufio.NewWriter(cmd.OutOrStdout()), generate.Queries(samples, mix)
			for _, q := range queries {
				fmt.Fprintln(out, q)
			}
			if len(queries) == 0 {
				return errors.New("the samples allow no such query")
			} else if len(queries) < mix.Count {
				fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: the samples gave only %d such queries\n", len(queries))
			}
			return out.Flush()
		},
	}
	flags := cmd.Flags()
	flags.Uint64Var(&mix.Seed, "seed", mix.Seed, "the seed")
	flags.Var(countFlag{&mix.Count}, "count", "how many queries")
	flags.Var(countFlag{&mix.MinSteps}, "min-steps", "the fewest steps")
	flags.Var(countFlag{&mix.MaxSteps}, "max-steps", "the most steps")
	flags.Float64Var(&mix.Wildcard, "wildcard", mix.Wildcard, "the chance of * at a step")
	flags.Float64Var(&mix.Descendant, "descendant", mix.Descendant, "the chance of // at a step")
	flags.Float64Var(&mix.Predicate, "predicate", mix.Predicate, "the chance of a test on a value at a step")
	flags.Float64Var(&mix.Nested, "nested", mix.Nested, "the chance of a path as a predicate at a step")
	flags.BoolVar(&mix.Distinct, "distinct", false, "leave repeats out")
	flags.Float64Var(&mix.Zipf, "zipf", 0, "repeat popular queries, by this power of their rank")
	return cmd
}
