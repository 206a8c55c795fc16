package cli

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/syntax/xmlsplit"
)

type publishOptions struct {
	server       apiFlags
	reading      readFlags
	channel, key string
	split        bool
}

func publishCommand() *cobra.Command {
	var o publishOptions
	cmd := &cobra.Command{
		Use:   "publish [--data DIR] [--channel C] [--recover] [--split] FILE|DIR|URL...",
		Short: "Add documents to a channel",
		Long: `Add documents to a channel: XML or .twc, and - for standard input.
XML may be packed with gzip, xz, bzip2, Zstandard or zip.

Each document's number is printed once the server has synced it to disk. The first
file that is refused ends the command. With --key it is safe to run the same
command again: what was stored already is not stored twice.

With --split, an input is documents back to back, and may be a pipe that stays open.
A bad one is reported with its place, the rest go on, and the exit status is 1.`,
		Example: "  twigcast publish --data feed --channel alerts --key batch-17 alerts/*.xml\n  mosquitto_sub -t alerts | twigcast publish --data feed --split -",
		Args:    cobra.MinimumNArgs(1),
		RunE:    o.run,
	}
	o.server.register(cmd)
	o.reading.registerWithURLs(cmd)
	cmd.Flags().StringVar(&o.channel, "channel", wire.DefaultChannel, "the channel, which is made on first use")
	cmd.Flags().BoolVar(&o.split, "split", false, "an input is several documents, back to back")
	cmd.Flags().StringVar(&o.key, "key", "", "an idempotency `KEY`; further documents get KEY/2, KEY/3 and so on")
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
	p := newPublisher(cmd, client, o.channel, o.key, o.split)
	for i := 0; i < len(files) && err == nil; i++ {
		err = o.reading.eachDocument(cmd, files[i], func(name string, r io.Reader) error {
			if o.split {
				return o.publishStream(cmd, p, name, r)
			}
			var mended spool.Spool
			defer mended.Close()
			r, err := o.reading.mend(cmd, name, r, &mended)
			if err != nil {
				return err
			}
			return p.addFile(name, r)
		})
	}
	// An earlier document's refusal comes before a later file's failure to open.
	return cmp.Or(p.close(), err)
}

// maxSplitDocument bounds a document among others, which is held in memory whole.
const maxSplitDocument = 1 << 30

func (o *publishOptions) publishStream(cmd *cobra.Command, p *publisher, name string, r io.Reader) error {
	splitter := xmlsplit.NewReader(r, min(o.reading.limits.Size, maxSplitDocument))
	for {
		piece, err := splitter.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		d := outgoingDocument{file: name, piece: piece, data: piece.Data, err: piece.Err}
		if o.reading.recover && errors.Is(d.err, xmlsplit.ErrStrayText) {
			continue
		}
		if o.reading.recover && d.err == nil {
			d.data, d.err = o.mendPiece(cmd, fmt.Sprintf("%s, document %d", name, piece.Ordinal), piece.Data)
		}
		if err := p.add(d); err != nil {
			return err
		}
	}
}

// mendPiece leaves a document that needs no mending as XML, which is quicker to publish.
func (o *publishOptions) mendPiece(cmd *cobra.Command, name string, data []byte) ([]byte, error) {
	if _, err := codec.Read(bytes.NewReader(data), codec.Options{Limits: o.reading.limits}); err == nil {
		return data, nil
	}
	var mended spool.Spool
	defer mended.Close()
	r, err := o.reading.mend(cmd, name, bytes.NewReader(data), &mended)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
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
