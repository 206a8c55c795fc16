package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/treeview"
	"github.com/twigcast/twigcast/server"
)

// statusRows is how many subscriptions of a channel the text form draws.
const statusRows = 50

func statusCommand() *cobra.Command {
	var remote apiFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "status [--data DIR] [--json]",
		Short:   "Show a server's addresses, channels and delivery tree",
		Example: "  twigcast status --data feed\n  twigcast status --data feed --json | jq -r '.addrs[0]'",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var st server.Status
			path := "/v1/status"
			if !asJSON {
				path += "?limit=5000"
			}
			if err := remote.call(cmd, http.MethodGet, path, nil, &st); err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), st)
			}
			return printStatus(cmd.OutOrStdout(), st)
		},
	}
	remote.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print everything, as JSON")
	return cmd
}

func printJSON[T any](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

func printStatus(out io.Writer, st server.Status) error {
	admission := "invited and allowed peers"
	if st.Open {
		admission = "every peer"
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "address\t%s\nHTTP\t%s\nadmits\t%s\npeers\t%d online\nsent\t%s\n",
		strings.Join(st.Addrs, "\naddress\t"), st.HTTP, admission, len(st.Peers), treeview.Bytes(st.BytesSent))
	if st.Cluster != "" {
		fmt.Fprintf(w, "cluster\t%s\n", treeview.Text(st.Cluster))
	}
	if st.CutOff {
		fmt.Fprintln(w, "JetStream\tdoes not answer, so the channels are not shown")
	}
	if st.SubscriptionCount > len(st.Subscriptions) {
		fmt.Fprintf(w, "subscriptions\t%d, of which %d are counted below; --json has all\n", st.SubscriptionCount, len(st.Subscriptions))
	}
	for _, channel := range st.Channels {
		if channel.Behind {
			fmt.Fprintf(w, "behind\tevaluation lags on channel %s, so its publishers are made to wait\n", channel.Name)
		}
	}
	for _, q := range st.CostlyQueries[:min(len(st.CostlyQueries), statusRows)] {
		state := fmt.Sprint("evaluated up to document ", q.Evaluated)
		if q.Suspended {
			state = "suspended"
		}
		fmt.Fprintf(w, "costly query\t%s on channel %s: %s\n", treeview.Text(q.XPath), q.Channel, state)
	}
	if more := len(st.CostlyQueries) - statusRows; more > 0 {
		fmt.Fprintf(w, "costly query\tand %d more\n", more)
	}
	if len(st.Sources) > 0 {
		fmt.Fprintf(w, "\n%s\n", sourceHeader)
	}
	for _, s := range st.Sources {
		fmt.Fprintln(w, sourceRow(s))
	}
	if err := w.Flush(); err != nil {
		return err
	}
	return drawChannels(out, st, statusRows)
}
