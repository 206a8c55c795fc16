package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

type publishOptions struct {
	server       apiFlags
	channel, key string
}

func publishCommand() *cobra.Command {
	var o publishOptions
	cmd := &cobra.Command{
		Use:   "publish [--data DIR] [--channel C] FILE...",
		Short: "Add documents to a channel",
		Long: `Add documents to a channel: XML, gzipped XML or .twc, and - for standard input.

Each document's number is printed once the server has synced it to disk. The first
file that is refused ends the command. With --key it is safe to run the same
command again: what was stored already is not stored twice.`,
		Example: "  twigcast publish --data feed --channel alerts --key batch-17 alerts/*.xml",
		Args:    cobra.MinimumNArgs(1),
		RunE:    o.run,
	}
	o.server.register(cmd)
	cmd.Flags().StringVar(&o.channel, "channel", wire.DefaultChannel, "the channel, which is made on first use")
	cmd.Flags().StringVar(&o.key, "key", "", "an idempotency `KEY`; further files get KEY/2, KEY/3 and so on")
	cmd.Flag("key").Annotations = map[string][]string{commandLineOnly: {}}
	return cmd
}

func (o *publishOptions) run(cmd *cobra.Command, files []string) error {
	if err := wire.CheckChannel(o.channel); err != nil {
		return usageError{err}
	}
	client, err := o.server.client()
	if err != nil {
		return err
	}
	defer client.Close()
	for i, name := range files {
		key := o.key
		if key != "" && i > 0 {
			key = fmt.Sprintf("%s/%d", key, i+1)
		}
		err := withInput(cmd, name, func(r io.Reader) error {
			seq, err := client.Publish(cmd.Context(), o.channel, key, r)
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), seq)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
