package cli

import (
	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/explain"
)

func explainCommand() *cobra.Command {
	var given queryFlags
	var format string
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
			if len(given.sources) == 0 {
				return usagef("give a query with -e or -f")
			}
			queries, err := given.parse(cmd)
			if err != nil {
				return err
			}
			return write(cmd.OutOrStdout(), queries)
		},
	}
	given.register(cmd)
	cmd.Flags().StringVar(&format, "format", "text", "text, or dot for Graphviz")
	return cmd
}
