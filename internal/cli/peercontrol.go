package cli

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/twigcast/twigcast/internal/cli/control"
	"github.com/twigcast/twigcast/internal/cli/treeview"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// peerControlCommands act on a running peer, which they find by its data folder.
func peerControlCommands() []*cobra.Command {
	list := (&listing[control.Subscription]{
		header: "ID\tCHANNEL\tAT\tACTIVE\tXPATH",
		fetch:  fetchFrom[control.Subscription](func() string { return control.Path }),
		row: func(s control.Subscription) string {
			return fmt.Sprintf("%s\t%s\t%d\t%t\t%s", s.ID, s.Channel, s.Position, s.Active, treeview.Text(s.XPath))
		},
	}).command("list", "List a running peer's subscriptions")
	list.Example = "  twigcast peer list --data mine"
	all := []*cobra.Command{peerAddCommand(), list, removal(control.Path+"/", &cobra.Command{
		Use:     "remove ID",
		Short:   "End one of a running peer's subscriptions, and forget its position",
		Example: "  twigcast peer remove --data mine 8c1f0e6a52d7b943",
	})}
	for _, cmd := range all {
		cmd.Flags().VisitAll(func(f *pflag.Flag) { f.Usage = strings.ReplaceAll(f.Usage, "server", "peer") })
	}
	return all
}

func peerAddCommand() *cobra.Command {
	var remote apiFlags
	var queries queryFlags
	var addition control.Addition
	var from string
	cmd := &cobra.Command{
		Use:     "add [-e XPATH]... [-f QUERIES]",
		Short:   "Give a running peer more subscriptions, which it keeps across restarts",
		Example: `  twigcast peer add --data mine --channel alerts -e '//alert[area="Vale"]'`,
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if addition.From, err = parseFrom(from); err != nil {
				return usageError{err}
			} else if len(queries.sources) == 0 {
				return usagef("give a query with -e or -f")
			}
			parsed, err := queries.parse(cmd)
			if err != nil {
				return err
			}
			for _, q := range parsed {
				addition.Queries = append(addition.Queries, control.Query{XPath: q.String(), Namespaces: q.Namespaces()})
			}
			var ids []string
			if err = remote.call(cmd, http.MethodPost, control.Path, addition, &ids); err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.Join(ids, "\n"))
			}
			return err
		},
	}
	remote.register(cmd)
	queries.register(cmd)
	registerStart(cmd, &addition.Channel, &from)
	return cmd
}

// registerStart adds the flags that say where new subscriptions start.
func registerStart(cmd *cobra.Command, channel, from *string) {
	cmd.Flags().StringVar(channel, "channel", wire.DefaultChannel, "the channel, which is made on first use")
	cmd.Flags().StringVar(from, "from", "latest", "where a new subscription starts: latest, new, or a document's number")
}
