package cli

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/treeview"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server"
)

// A listing is a command that prints rows from an API, as a table or as JSON.
type listing[T any] struct {
	remote apiFlags
	asJSON bool
	header string
	fetch  func(*cobra.Command, *apiFlags) ([]T, error)
	row    func(T) string // cells with tabs between
}

func (l *listing[T]) command(use, short string) *cobra.Command {
	cmd := &cobra.Command{
		Use:     use,
		Short:   short,
		Example: fmt.Sprintf("  twigcast %s --data feed\n  twigcast %[1]s --data feed --json", use),
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			rows, err := l.fetch(cmd, &l.remote)
			if err != nil {
				return err
			} else if l.asJSON {
				return printJSON(cmd.OutOrStdout(), rows)
			}
			w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			fmt.Fprintln(w, l.header)
			for _, row := range rows {
				fmt.Fprintln(w, l.row(row))
			}
			return w.Flush()
		},
	}
	l.remote.register(cmd)
	cmd.Flags().BoolVar(&l.asJSON, "json", false, "print JSON")
	return cmd
}

// fetchFrom gets a list from a path.
func fetchFrom[T any](path func() string) func(*cobra.Command, *apiFlags) ([]T, error) {
	return func(cmd *cobra.Command, remote *apiFlags) (rows []T, err error) {
		err = remote.call(cmd, http.MethodGet, path(), nil, &rows)
		return rows, err
	}
}

// fromStatus gets a list out of the server's status.
func fromStatus[T any](pick func(server.Status) []T) func(*cobra.Command, *apiFlags) ([]T, error) {
	return func(cmd *cobra.Command, remote *apiFlags) ([]T, error) {
		st, err := remote.status(cmd)
		return pick(st), err
	}
}

func (f *apiFlags) status(cmd *cobra.Command) (st server.Status, err error) {
	err = f.call(cmd, http.MethodGet, "/v1/status", nil, &st)
	return st, err
}

func channelsCommand() *cobra.Command {
	list := (&listing[server.ChannelStatus]{
		header: "CHANNEL\tHEAD\tKEPT\tSIZE",
		fetch:  fromStatus(func(st server.Status) []server.ChannelStatus { return st.Channels }),
		row: func(c server.ChannelStatus) string {
			return fmt.Sprintf("%s\t%d\t%d\t%s%s", c.Name, c.Head, c.Documents, treeview.Bytes(c.Bytes), deletedMark(c))
		},
	}).command("channels", "List a server's channels")
	list.Long = `List a server's channels. HEAD is the number of the last document, and KEPT is how
many are stored. A deleted channel is listed for as long as it has subscriptions.`
	list.AddCommand(setChannelCommand(), deleteChannelCommand())
	return list
}

// deletedMark relies on retention, which always keeps the newest document.
func deletedMark(c server.ChannelStatus) string {
	if c.Head > 0 && c.Documents == 0 {
		return " (all deleted)"
	}
	return ""
}

func documentsCommand() *cobra.Command {
	var channel string
	limit := 20
	path := func() string { return "/v1/channels/" + url.PathEscape(channel) + "/documents" }
	list := (&listing[api.Document]{
		header: "SEQ\tPUBLISHED\tSTORED",
		fetch:  fetchFrom[api.Document](func() string { return fmt.Sprint(path(), "?limit=", limit) }),
		row: func(d api.Document) string {
			return fmt.Sprintf("%d\t%s\t%s", d.Seq, d.Time.Format(time.RFC3339), treeview.Bytes(d.Bytes))
		},
	}).command("documents", "List a channel's newest documents")
	list.PersistentFlags().StringVar(&channel, "channel", wire.DefaultChannel, "the channel")
	list.Flags().Var(countFlag{&limit}, "limit", "how many to list")

	get := downloadCommand(path, &cobra.Command{
		Use:     "get SEQ|latest",
		Short:   "Print a stored document as XML",
		Example: "  twigcast documents get --data feed --channel alerts latest",
	})
	list.AddCommand(get, deleteDocumentCommand(path), fragmentCommands(path))
	return list
}

// downloadCommand has a command write out what its argument names below a path.
func downloadCommand(path func() string, cmd *cobra.Command) *cobra.Command {
	var remote apiFlags
	out := "-"
	cmd.Args = cobra.ExactArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return remote.download(cmd, path()+"/"+url.PathEscape(args[0]), out, 0o666)
	}
	remote.register(cmd)
	cmd.Flags().StringVarP(&out, "output", "o", out, "the file to write")
	return cmd
}

func subscriptionsCommand() *cobra.Command {
	var channel string
	cmd := (&listing[server.SubscriptionStatus]{
		header: "ID\tCHANNEL\tPEER\tPARENT\tAT\tXPATH",
		fetch: fromStatus(func(st server.Status) []server.SubscriptionStatus {
			return slices.DeleteFunc(st.Subscriptions, func(s server.SubscriptionStatus) bool { return channel != "" && s.Channel != channel })
		}),
		row: func(s server.SubscriptionStatus) string {
			if !s.Online {
				s.Parent = "away"
			}
			return fmt.Sprintf("%s\t%s\t%s\t%s\t%d\t%s", s.ID, s.Channel, shortID(s.Peer), shortID(s.Parent), s.AckedSeq, treeview.Text(s.XPath))
		},
	}).command("subscriptions", "List a server's subscriptions")
	cmd.Flags().StringVar(&channel, "channel", "", "only this channel's")
	return cmd
}

// removal has a command delete what its one argument names.
func removal(path string, cmd *cobra.Command) *cobra.Command {
	var remote apiFlags
	cmd.Args = cobra.ExactArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return remote.call(cmd, http.MethodDelete, path+url.PathEscape(args[0]), nil, nil)
	}
	remote.register(cmd)
	return cmd
}

func treeCommand() *cobra.Command {
	var remote apiFlags
	var channel string
	cmd := &cobra.Command{
		Use:     "tree",
		Short:   "Draw a server's whole delivery tree",
		Example: "  twigcast tree --data feed --channel alerts",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			st, err := remote.status(cmd)
			if err != nil {
				return err
			}
			st.Channels = slices.DeleteFunc(st.Channels, func(c server.ChannelStatus) bool { return channel != "" && c.Name != channel })
			if channel != "" && len(st.Channels) == 0 {
				return fmt.Errorf("there is no channel %q", channel)
			}
			return drawChannels(cmd.OutOrStdout(), st, math.MaxInt)
		},
	}
	remote.register(cmd)
	cmd.Flags().StringVar(&channel, "channel", "", "only this channel's")
	return cmd
}

// drawChannels draws up to some rows of each channel's tree.
func drawChannels(out io.Writer, st server.Status, rows int) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	byChannel := map[string][]server.SubscriptionStatus{}
	for _, sub := range st.Subscriptions {
		byChannel[sub.Channel] = append(byChannel[sub.Channel], sub)
	}
	names := map[string]string{}
	for _, p := range st.Peers {
		names[p.ID] = p.Name
	}
	for _, ch := range st.Channels {
		fmt.Fprintf(w, "\nchannel %s: at document %d, keeping %d in %s%s\n", ch.Name, ch.Head, ch.Documents, treeview.Bytes(ch.Bytes), deletedMark(ch))
		treeview.Draw(w, byChannel[ch.Name], rows, func(sub server.SubscriptionStatus) string {
			state := fmt.Sprint("at ", sub.AckedSeq)
			if !sub.Online {
				state += ", away"
			}
			if name := names[sub.Peer]; name != "" {
				state += "\t" + treeview.Text(name)
			}
			return fmt.Sprintf("%s\tpeer %s\t%s", treeview.Text(sub.XPath), shortID(sub.Peer), state)
		})
	}
	return w.Flush()
}
