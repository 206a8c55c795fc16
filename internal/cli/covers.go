package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/sxp"
)

func coversCommand() *cobra.Command {
	var given queryFlags
	var structure schemaFlags
	var answerable bool
	cmd := &cobra.Command{
		Use:   "covers OUTER INNER",
		Short: "Say whether one query's results always hold another's",
		Long: `Print yes if, on every document, each result of INNER is a result of OUTER or
lies inside one. Yes is a proof; no means that none was found.`,
		Example: "  twigcast covers '/shop/item[price>10]' '/shop/item[price>20]/name'",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			given.sources = []querySource{{text: args[0]}, {text: args[1]}}
			queries, err := given.parse(cmd)
			if err != nil {
				return err
			}
			if _, err := structure.load(cmd); err != nil {
				return err
			}
			never := structure.rewrite(cmd, queries)
			prove, answer := sxp.Covers, "no"
			if answerable {
				prove = sxp.Answerable
			}
			if never[1] || prove(queries[0], queries[1]) {
				answer = "yes"
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), answer)
			return err
		},
	}
	given.registerSyntax(cmd)
	cmd.Flags().BoolVar(&answerable, "answerable", false, "ask instead whether INNER can be evaluated on OUTER's slice alone")
	structure.register(cmd, "speak only of documents that are valid by it")
	cmd.MarkFlagsMutuallyExclusive("answerable", "schema")
	return cmd
}
