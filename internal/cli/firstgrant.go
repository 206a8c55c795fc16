package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/progress"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
)

// mostPeersNamed keeps the warning on one screen.
const mostPeersNamed = 20

// firstGrantFlags decide what becomes of the peers that a server admitted before it
// had any rule, since its first invitation or allowed peer ends that admission.
type firstGrantFlags struct{ keep, cutOff bool }

func (f *firstGrantFlags) register(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.keep, "keep-peers", false, "with the first grant, also allow the peers that subscribe now, each on its channels")
	cmd.Flags().BoolVar(&f.cutOff, "cut-off-peers", false, "with the first grant, cut those peers off without asking")
	cmd.MarkFlagsMutuallyExclusive("keep-peers", "cut-off-peers")
}

// path returns where to post a grant. It first names the peers that the grant would
// cut off, and on a terminal asks what to do with them.
func (f *firstGrantFlags) path(cmd *cobra.Command, remote *apiFlags, grant access.Grant) (string, error) {
	const keepingPath = grantsPath + "?keep_peers=1"
	if grant.Kind == access.Publisher {
		return grantsPath, nil
	}
	var needed api.NeededGrants
	err := remote.call(cmd, http.MethodGet, grantsPath+"/needed", nil, &needed)
	if e, ok := errors.AsType[*api.Error](err); ok && e.Status == http.StatusMethodNotAllowed {
		if f.keep {
			return "", errors.New("this server is too old for --keep-peers")
		}
		return grantsPath, nil
	} else if err != nil {
		return "", err
	}
	losers := slices.DeleteFunc(needed.Grants, func(g access.Grant) bool { return g.ID == grant.ID && covers(grant, g) })
	stderr := cmd.ErrOrStderr()
	if needed.Partial {
		fmt.Fprintln(stderr, "The first grant also cuts off the peers of the cluster's other servers, unless those run with --open until their peers have grants.")
	}
	if len(losers) > 0 && f.keep {
		fmt.Fprintln(stderr, "These peers are allowed too, by their IDs. One without --data has a new ID at its next start.")
		listPeers(stderr, losers)
	} else if len(losers) > 0 {
		fmt.Fprintln(stderr, "This is the first grant, so the server stops admitting everybody, on every channel. That cuts off these peers:")
		listPeers(stderr, losers)
	}
	switch {
	case f.keep:
		return keepingPath, nil
	case len(losers) == 0 && !needed.Partial:
		return grantsPath, nil
	case f.cutOff || !onTerminal(cmd):
		fmt.Fprintln(stderr, "To let one back in, run 'twigcast access allow ID' or give it an invitation, and start it again. --keep-peers would have kept them connected.")
		return grantsPath, nil
	}
	fmt.Fprint(stderr, "Keep them by allowing their IDs (k), cut them off (c), or change nothing (Enter)? ")
	answer, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n') // no answer changes nothing
	switch strings.ToLower(strings.TrimSpace(answer)) {
	case "k", "keep":
		return keepingPath, nil
	case "c", "cut":
		return grantsPath, nil
	}
	return "", errors.New("nothing was granted")
}

// covers reports whether a grant is for every channel of another.
func covers(wider, other access.Grant) bool {
	return len(wider.Channels) == 0 || !slices.ContainsFunc(other.Channels, func(c string) bool { return !slices.Contains(wider.Channels, c) })
}

func listPeers(w io.Writer, grants []access.Grant) {
	for _, g := range grants[:min(len(grants), mostPeersNamed)] {
		fmt.Fprintf(w, "  %s on %s\n", g.ID, strings.Join(g.Channels, ", "))
	}
	if more := len(grants) - mostPeersNamed; more > 0 {
		fmt.Fprintf(w, "  and %d more, which 'twigcast subscriptions' lists\n", more)
	}
}

// onTerminal reports whether a person can be asked a question.
func onTerminal(cmd *cobra.Command) bool {
	stdin, ok := cmd.InOrStdin().(io.Writer)
	return ok && progress.IsTerminal(stdin) && progress.IsTerminal(cmd.ErrOrStderr())
}
