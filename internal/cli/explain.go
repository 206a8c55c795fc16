package cli

import (
	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/explain"
)

func explainCommand() *cobra.Command {
	var given queryFlags
	var structure schemaFlags
	var format string
	var chunks int
	cmd := &cobra.Command{
		Use:   "explain [-e XPATH]... [-f QUERIES] [--format text|dot]",
		Short: "Show how queries are evaluated, and which cover which",
		Long: `Show each query's SXP, whether it is evaluated with the others or alone and
why, and the tree (SQIT) in which each query hangs under one that covers it.`,
		Example: "  twigcast explain -e '/shop/item' -e '/shop/item[price>10]/name'\n" +
			"  twigcast explain -f queries.xpath --format dot | dot -Tsvg > queries.svg",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			write := explain.Text
			if format == "dot" {
				write = explain.Dot
			} else if format != "text" {
				return usagef("unknown format %q: use text or dot", format)
			}
			if chunks > 0 && format == "dot" {
				return usagef("--chunks needs --format text")
			}
			if len(given.sources) == 0 {
				return usagef("give a query with -e or -f")
			}
			queries, err := given.parse(cmd)
			if err != nil {
				return err
			}
			if _, err := structure.load(cmd); err != nil {
				return err
			}
			structure.rewrite(cmd, queries)
			if err := write(cmd.OutOrStdout(), queries); err != nil || chunks == 0 {
				return err
			}
			return explain.Chunks(cmd.OutOrStdout(), queries, chunks)
		},
	}
	given.register(cmd)
	cmd.Flags().StringVar(&format, "format", "text", "text, or dot for Graphviz")
	structure.register(cmd, "show the queries as rewritten with it")
	cmd.Flags().Var(countFlag{&chunks}, "chunks", "also show the scheme of at most this many chunks")
	return cmd
}
