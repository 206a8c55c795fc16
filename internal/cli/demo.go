package cli

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/cli/demo"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server"
)

type demoOptions struct {
	reading readFlags
	logs    logFlags
	stay    bool
}

func demoCommand() *cobra.Command {
	var o demoOptions
	cmd := &cobra.Command{
		Use:   "demo [FILE...]",
		Short: "Run a server and a dozen peers on this machine, and show what relaying saves",
		Long: `Run a server and a dozen real peers on loopback, publish a feed, check every
peer's results, and show the delivery tree and what relaying saved.

Given files, it publishes those, with subscriptions derived from them.`,
		Example: "  twigcast demo\n  twigcast demo --stay my-feed.xml",
		RunE:    o.run,
	}
	cmd.Flags().BoolVar(&o.stay, "stay", false, "keep the network up afterwards, to look at its dashboard")
	o.reading.register(cmd)
	o.logs.register(cmd, "error")
	return cmd
}

func (o *demoOptions) run(cmd *cobra.Command, files []string) error {
	if err := o.logs.apply(cmd); err != nil {
		return err
	}
	feed, err := o.feed(cmd, files)
	if err != nil {
		return err
	}
	ctx, stop := untilSignal(cmd)
	defer stop()
	if !o.stay {
		return demo.Run(ctx, cmd.OutOrStdout(), feed, nil)
	}
	return demo.Run(ctx, cmd.OutOrStdout(), feed, func(s *server.Server, data string) error {
		token, err := os.ReadFile(filepath.Join(data, api.TokenFile))
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "\nThe dashboard is at %s/#token=%s\nOther commands reach this server with --data %s. Ctrl-C ends it.\n", s.URL(), token, data)
			<-ctx.Done()
		}
		return err
	})
}

func (o *demoOptions) feed(cmd *cobra.Command, files []string) (*demo.Feed, error) {
	feed := &demo.Feed{Limits: o.reading.limits}
	if len(files) == 0 {
		return feed, feed.Sample()
	}
	for _, name := range files {
		err := withInput(cmd, name, func(r io.Reader) error {
			return feed.Add(r, codec.Options{Recover: o.reading.options(cmd, name).Recover})
		})
		if err != nil {
			return nil, err
		}
	}
	return feed, feed.Derive()
}
