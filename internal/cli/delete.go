package cli

import (
	"bufio"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
)

// deleteDocumentCommand is given the path of the channel's documents.
func deleteDocumentCommand(path func() string) *cobra.Command {
	var remote apiFlags
	cmd := &cobra.Command{
		Use:   "delete SEQ",
		Short: "Delete a document for good",
		Long: `Erase a document from the server's storage and caches, and from its relays'.

Subscribers who have not had it are told that they missed it. Its number is not used
again. Earlier backups, and what subscribers have been given, still have it.`,
		Example: "  twigcast documents delete --data feed --channel alerts 41",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := strconv.ParseUint(args[0], 10, 63); err != nil {
				return usagef("name the document by its number, which 'twigcast documents' lists, and not %.30q", args[0])
			}
			return remote.erase(cmd, path()+"/"+args[0])
		},
	}
	remote.register(cmd)
	return cmd
}

func deleteChannelCommand() *cobra.Command {
	var remote apiFlags
	cmd := &cobra.Command{
		Use:   "delete NAME",
		Short: "Delete a channel for good",
		Long: `Erase a channel's documents, and remove its sources, schema and retention. On a
terminal it asks first.

Grants and subscriptions stay. Publishing makes the channel again, and its numbers go
on where they ended.`,
		Example: "  twigcast channels delete --data feed alerts",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if args[0] == "" {
				return usagef("name the channel to delete")
			} else if err := confirmDeletion(cmd, &remote, args[0]); err != nil {
				return err
			}
			return remote.erase(cmd, "/v1/channels/"+url.PathEscape(args[0]))
		},
	}
	remote.register(cmd)
	return cmd
}

// confirmDeletion asks only on a terminal.
func confirmDeletion(cmd *cobra.Command, remote *apiFlags, channel string) error {
	if !onTerminal(cmd) {
		return nil
	}
	st, err := remote.status(cmd)
	if err != nil {
		return err
	}
	var documents uint64
	for _, c := range st.Channels {
		if c.Name == channel {
			documents = c.Documents
		}
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Delete channel %q for good, with its documents (%d), sources, schema and retention? [y/N] ", channel, documents)
	answer, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n') // no answer changes nothing
	if !slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(answer))) {
		return errors.New("nothing was deleted")
	}
	return nil
}

// erase is call without a time limit, since the answer comes once the content is erased.
func (f *apiFlags) erase(cmd *cobra.Command, path string) error {
	client, err := f.client()
	if err != nil {
		return err
	}
	defer client.Close()
	if err = client.Call(cmd.Context(), http.MethodDelete, path, nil, nil); err == nil && onTerminal(cmd) {
		fmt.Fprintln(cmd.ErrOrStderr(), "Deleted. Earlier backups, and subscribers who had received it, still have it.")
	}
	return err
}
