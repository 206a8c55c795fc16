package cli

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server"
)

func setChannelCommand() *cobra.Command {
	var (
		remote apiFlags
		reset  bool
		age    time.Duration
		count  uint64
		bytes  int64
	)
	cmd := &cobra.Command{
		Use:   "set NAME [--retain-age D] [--retain-count N] [--retain-bytes SIZE] [--reset]",
		Short: "Give a channel a retention of its own",
		Long: `Give a channel bounds in place of the server's, and print those that it now has.
A bound that is not named stays as it is, and 0 is no bound.`,
		Example: "  twigcast channels set --data feed alerts --retain-age 30d",
		Args:    cobra.ExactArgs(1),
	}
	flags := cmd.Flags()
	flags.Var(newDaysFlag(&age, 0), "retain-age", "drop documents older than this")
	flags.Uint64Var(&count, "retain-count", 0, "keep at most `N` documents")
	flags.Var(boundFlag{bytesFlag[int64]{&bytes}}, "retain-bytes", "keep at most this much, compressed")
	flags.BoolVar(&reset, "reset", false, "go back to the server's bounds")
	remote.register(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := "/v1/channels/" + url.PathEscape(args[0]) + "/retention"
		var given, own api.Retention
		if flags.Changed("retain-age") {
			given.AgeSeconds = new(age.Seconds())
		}
		if flags.Changed("retain-count") {
			given.Count = &count
		}
		if flags.Changed("retain-bytes") {
			given.Bytes = &bytes
		}
		var err error
		if reset && given != (api.Retention{}) {
			return usagef("--reset goes with no bound")
		} else if reset {
			err = remote.call(cmd, http.MethodDelete, path, nil, nil)
		} else {
			err = remote.call(cmd, http.MethodPatch, path, given, &own)
		}
		if err != nil {
			return err
		}
		warnOfUnusedChannel(cmd, &remote, args[0])
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "age: %s\ncount: %s\nbytes: %s\n", describeBound(own.Age()), describeBound(own.Count), describeBound(own.Bytes))
		return err
	}
	return cmd
}

// warnOfUnusedChannel catches a mistyped name. A setting may also be made ahead of a
// channel's first document, so that is no error.
func warnOfUnusedChannel(cmd *cobra.Command, remote *apiFlags, channel string) {
	var st server.Status
	if remote.call(cmd, http.MethodGet, "/v1/status?limit=0", nil, &st) != nil || st.CutOff {
		return
	}
	if !slices.ContainsFunc(st.Channels, func(c server.ChannelStatus) bool { return c.Name == channel && c.Documents > 0 }) {
		fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: warning: %s\n", registry.NoDocuments(channel))
	}
}

func describeBound[T ~int64 | uint64](bound *T) string {
	switch {
	case bound == nil:
		return "as the server"
	case *bound == 0:
		return "no bound"
	}
	return fmt.Sprint(*bound)
}
