package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/treeview"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/peer"
)

const grantsPath = "/v1/grants"

func accessCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "access",
		Short: "Say who may subscribe and publish",
		Long: `Say who may subscribe and publish.

Once a peer has been invited or allowed, the server admits no others, unless it
runs with --open. The first such grant therefore cuts off the peers of every
channel that came without one. It names them first, and --keep-peers allows them.`,
		Example: "  twigcast access invite --data feed --channel alerts\n  twigcast access list --data feed",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usagef("give one of invite, allow, token, list, revoke and id")
		},
	}
	cmd.AddCommand(
		grantCommand(access.Invitation, &cobra.Command{Use: "invite", Args: cobra.NoArgs,
			Short:   "Print a new invitation, with which peers may subscribe",
			Example: "  twigcast access invite --data feed --channel alerts --expires 720h --note 'harbour office'"}),
		grantCommand(access.Peer, &cobra.Command{Use: "allow PEER", Args: cobra.ExactArgs(1),
			Short:   "Let the peer with this ID subscribe",
			Example: `  twigcast access allow --data feed --channel alerts "$(twigcast access id --data mine)"`}),
		grantCommand(access.Publisher, &cobra.Command{Use: "token", Args: cobra.NoArgs,
			Short:   "Print a new token that can publish and do nothing else",
			Example: "  twigcast access token --data feed --channel alerts"}),
		listGrantsCommand(), revokeCommand(), identityCommand())
	return cmd
}

func grantCommand(kind access.Kind, cmd *cobra.Command) *cobra.Command {
	var remote apiFlags
	var lifetime time.Duration
	var first firstGrantFlags
	grant := access.Grant{Kind: kind}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if lifetime < 0 {
			return usagef("--expires cannot be negative")
		} else if lifetime > 0 {
			grant.Expires = time.Now().Add(lifetime).UTC()
		}
		if kind == access.Peer {
			grant.ID = args[0]
		}
		if err := grant.Check(wire.CheckChannel); err != nil { // before anything is said of its effects
			return err
		}
		path, err := first.path(cmd, &remote, grant)
		if err != nil {
			return err
		}
		var granted api.Granted
		if err := remote.call(cmd, http.MethodPost, path, grant, &granted); err != nil || granted.Secret == "" {
			return err
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "The secret is shown only now. Its ID, for revoking it, is %s.\n", granted.ID)
		_, err = fmt.Fprintln(cmd.OutOrStdout(), granted.Secret)
		return err
	}
	remote.register(cmd)
	if kind != access.Publisher {
		first.register(cmd)
	}
	cmd.Flags().StringArrayVar(&grant.Channels, "channel", nil, "limit it to this channel; may be repeated (default all)")
	cmd.Flags().Var(newDaysFlag(&lifetime, 0), "expires", "end it after this long (default never)")
	cmd.Flags().StringVar(&grant.Note, "note", "", "a reminder of whom it is for")
	return cmd
}

func listGrantsCommand() *cobra.Command {
	cmd := (&listing[access.Grant]{
		header: "ID\tKIND\tCHANNELS\tEXPIRES\tNOTE",
		fetch:  fetchFrom[access.Grant](func() string { return grantsPath }),
		row: func(g access.Grant) string {
			expires := "never"
			if !g.Expires.IsZero() {
				expires = g.Expires.Format(time.RFC3339)
			}
			return fmt.Sprintf("%s\t%s\t%s\t%s\t%s", g.ID, g.Kind, cmp.Or(strings.Join(g.Channels, ","), "*"), expires, treeview.Text(g.Note))
		},
	}).command("list", "List invitations, allowed peers and publishers' tokens")
	cmd.Example = "  twigcast access list --data feed"
	return cmd
}

func revokeCommand() *cobra.Command {
	return removal(grantsPath+"/", &cobra.Command{
		Use:     "revoke ID",
		Short:   "End a grant, and disconnect the peers that depend on it",
		Example: "  twigcast access revoke --data feed 3fa81c0d92be",
	})
}

func identityCommand() *cobra.Command {
	var data string
	cmd := &cobra.Command{
		Use:     "id --data DIR",
		Short:   "Print the ID of the peer that will use a data folder",
		Example: "  twigcast access id --data mine",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if data == "" {
				return usagef("name the peer's data folder with --data")
			}
			id, err := peer.Identity(data)
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), id)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&data, "data", "", "the peer's data `DIR`")
	return cmd
}
