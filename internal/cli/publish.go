package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

type publishOptions struct {
	server       apiFlags
	reading      readFlags
	channel, key string
}

func publishCommand() *cobra.Command {
	var o publishOptions
	cmd := &cobra.Command{
		Use:   "publish [--data DIR] [--channel C] [--recover] FILE|DIR|URL...",
		Short: "Add documents to a channel",
		Long: `Add documents to a channel: XML or .twc, and - for standard input.
XML may be packed with gzip, xz, bzip2, Zstandard or zip.

Each document's number is printed once the server has synced it to disk. The first
file that is refused ends the command. With --key it is safe to run the same
command again: what was stored already is not stored twice.`,
		Example: "  twigcast publish --data feed --channel alerts --key batch-17 alerts/*.xml",
		Args:    cobra.MinimumNArgs(1),
		RunE:    o.run,
	}
	o.server.register(cmd)
	o.reading.registerWithURLs(cmd)
	cmd.Flags().StringVar(&o.channel, "channel", wire.DefaultChannel, "the channel, which is made on first use")
	cmd.Flags().StringVar(&o.key, "key", "", "an idempotency `KEY`; further files get KEY/2, KEY/3 and so on")
	cmd.Flag("key").Annotations = map[string][]string{commandLineOnly: {}}
	return cmd
}

func (o *publishOptions) run(cmd *cobra.Command, files []string) error {
	if err := wire.CheckChannel(o.channel); err != nil {
		return usageError{err}
	}
	files, err := expandFolders(files)
	if err != nil {
		return err
	}
	client, err := o.server.client()
	if err != nil {
		return err
	}
	defer client.Close()
	sent := 0
	for _, file := range files {
		err := o.reading.eachDocument(cmd, file, func(name string, r io.Reader) error {
			sent++
			key := o.key
			if key != "" && sent > 1 {
				key = fmt.Sprintf("%s/%d", key, sent)
			}
			var mended spool.Spool
			defer mended.Close()
			r, err := o.reading.mend(cmd, name, r, &mended)
			if err != nil {
				return err
			}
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

// mend returns a document as it is or, under --recover, mended and as .twc.
func (f *readFlags) mend(cmd *cobra.Command, name string, r io.Reader, into *spool.Spool) (io.Reader, error) {
	if !f.recover {
		return r, nil
	}
	o := f.options(cmd, name)
	o.Level = codec.Fast
	err := codec.Compress(into, r, o)
	return into.Section(spool.Span{To: into.Size()}), err
}
