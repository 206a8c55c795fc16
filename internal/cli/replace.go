package cli

import (
	"fmt"
	"io"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/treeview"
	"github.com/twigcast/twigcast/internal/service/api"
)

// fragmentCommands work on the fragments of a server's documents, whose path in
// the API is given.
func fragmentCommands(documents func() string) *cobra.Command {
	var seq, xpath, key string
	var bindings []string
	path := func() string { return documents() + "/" + url.PathEscape(seq) + "/fragments" }
	list := (&listing[api.Fragment]{
		header: "SEQ\tFRAGMENT\tBYTES\tSTARTS AT",
		fetch: fetchFrom[api.Fragment](func() string {
			return path() + "?" + url.Values{"xpath": {xpath}, "ns": bindings}.Encode()
		}),
		row: func(f api.Fragment) string {
			return fmt.Sprintf("%d\t%s\t%d\t%s", f.Seq, f.Label, f.Bytes, treeview.Text(f.Start))
		},
	}).command("fragments", "List, print or replace the fragments of a stored document")
	list.Example = `  twigcast documents fragments --data feed -e '//item[@id="7"]'`
	list.PersistentFlags().StringVar(&seq, "seq", "latest", "the document's `NUMBER`, or latest")
	list.Flags().StringVarP(&xpath, "expr", "e", "", "list only the fragments that hold a result of `XPATH`")
	list.Flags().StringArrayVarP(&bindings, "namespace", "N", nil, "bind `PREFIX=URI`")

	get := downloadCommand(path, &cobra.Command{
		Use:     "get LABEL",
		Short:   "Print a fragment as XML, within the tags of its ancestors",
		Example: "  twigcast documents fragments get --data feed --seq 12 -o part.xml 1.4",
	})

	var remote apiFlags
	replace := &cobra.Command{
		Use:   "replace --seq NUMBER LABEL FILE",
		Short: "Publish the newest document again, with one fragment replaced",
		Long: `Publish the newest document again with one fragment replaced, and print its number.

FILE has the form that 'get' prints. Labels belong to one document, whose number
--seq gives. The command fails if another has been published since.`,
		Example: "  twigcast documents fragments replace --data feed --seq 12 1.4 part.xml",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if seq == "latest" {
				return usagef("give --seq the number of the document that the label is from")
			}
			client, err := remote.client()
			if err != nil {
				return err
			}
			defer client.Close()
			return withInput(cmd, args[1], func(r io.Reader) error {
				seq, err := client.Replace(cmd.Context(), path()+"/"+url.PathEscape(args[0]), key, r)
				if err == nil {
					_, err = fmt.Fprintln(cmd.OutOrStdout(), seq)
				}
				return err
			})
		},
	}
	remote.register(replace)
	replace.Flags().StringVar(&key, "key", "", "an idempotency `KEY`, which makes it safe to run the command again")
	replace.Flag("key").Annotations = map[string][]string{commandLineOnly: {}}
	list.AddCommand(get, replace)
	return list
}
