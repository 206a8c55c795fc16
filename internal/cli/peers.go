package cli

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/server"
)

func peersCommand() *cobra.Command {
	list := (&listing[server.PeerStatus]{
		header: "ID\tADDRESS\tSUBSCRIPTIONS\tMAX CHILDREN\tBARRED\tNAME",
		fetch:  fromStatus(func(st server.Status) []server.PeerStatus { return st.Peers }),
		row: func(p server.PeerStatus) string {
			return fmt.Sprintf("%s\t%s\t%d\t%d\t%t\t%s", p.ID, p.IP, p.Subscriptions, p.MaxChildren, p.Barred, p.Name)
		},
	}).command("peers", "List the peers that are online")
	list.Long = `List the peers that are online. A BARRED peer relays to nobody for now, because several
peers have reported that it failed them.`
	list.AddCommand(removePeerCommand())
	return list
}

func removePeerCommand() *cobra.Command {
	var remote apiFlags
	cmd := &cobra.Command{
		Use:   "remove PEER",
		Short: "Disconnect a peer, and forget its subscriptions and any grant to its ID",
		Long: `Disconnect a peer, and forget its subscriptions and any grant to its ID.
PEER is its ID, or the short one that 'twigcast subscriptions' shows.

The peer stops. Started again, it gets back in if the server is open or its
invitation still stands; 'twigcast access revoke' ends an invitation.`,
		Example: "  twigcast peers remove --data feed 12D3KooW...",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			id, err := remote.wholeID(cmd, args[0])
			if err != nil {
				return err
			}
			return remote.call(cmd, http.MethodDelete, "/v1/peers/"+url.PathEscape(id), nil, nil)
		},
	}
	remote.register(cmd)
	return cmd
}

// shortIDLength is how much of a peer's ID the tables show.
const shortIDLength = 6

// shortID keeps the end of a peer's ID, since all begin alike.
func shortID(id string) string {
	if len(id) <= shortIDLength {
		return id
	}
	return "…" + id[len(id)-shortIDLength:]
}

// wholeID returns the ID of the subscriber that a short ID stands for. Any other text
// is returned as it is, for the server to judge.
func (f *apiFlags) wholeID(cmd *cobra.Command, given string) (string, error) {
	end := strings.TrimPrefix(given, "…")
	if len(end) != shortIDLength {
		return given, nil
	}
	st, err := f.status(cmd)
	id := given
	for _, s := range st.Subscriptions {
		if s.Peer == id || !strings.HasSuffix(s.Peer, end) {
			continue
		}
		if id != given {
			return "", fmt.Errorf("%s could be %s or %s: give the whole ID", given, id, s.Peer)
		}
		id = s.Peer
	}
	return id, err
}
