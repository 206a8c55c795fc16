package cli

import (
	"bufio"
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/treeview"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/feed/sink"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/sxp"
)

// outputFlags say how a peer's results are printed and where they go. Every command
// that runs a peer takes them all.
type outputFlags struct {
	format, out   string
	changes       bool
	key           string
	exec, webhook string
	timeout       time.Duration
}

func (f *outputFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.format, "format", string(render.XML), "xml, text, jsonl, count or match")
	flags.StringVar(&f.out, "out", "", "write results to files in `DIR`, and not to standard output")
	flags.BoolVar(&f.changes, "changes", false, "deliver only what was added, changed or removed since the last document")
	flags.StringVar(&f.key, "key", "", "with --changes, an `XPATH` from each result to what identifies it, such as @id")
	flags.StringVar(&f.exec, "exec", "", "run `COMMAND`, without a shell, on each document's results, until it exits 0")
	flags.StringVar(&f.webhook, "webhook", "", "post each document's results to `URL`, until it answers 2xx")
	flags.DurationVar(&f.timeout, "try-timeout", time.Minute, "how long one try of --exec or --webhook may take")
}

// apply sets all that a peer's configuration says about output, and returns the
// queries to subscribe to in place of those given. Call close once the peer has stopped.
func (f *outputFlags) apply(cmd *cobra.Command, c *peer.Config, syntax *queryFlags, logs *logFlags, queries []*sxp.Query) ([]*sxp.Query, error) {
	format, err := render.ParseFormat(f.format)
	if err != nil {
		return nil, usageError{err}
	}
	c.Format, c.Out, c.Changes, c.MaxResultMemory = f.format, f.out, f.changes, maxResultMemory
	if f.key != "" {
		if c.Key, err = syntax.parseOne(f.key); err != nil {
			return nil, fmt.Errorf("--key: %w", err)
		} else if !c.Changes {
			return nil, usagef("--key goes with --changes")
		}
	}
	if c.Changes && (c.NotifyOnly || c.MaxFragment > 0) {
		return nil, usagef("--changes needs whole results, so it goes with neither --notify-only nor --max-fragment")
	}
	if c.NotifyOnly && format == render.Count {
		return nil, usagef("--notify-only brings no count, so it does not go with --format count")
	}
	c.NotifyOnly = c.NotifyOnly || format == render.Match && !c.Changes
	c.Notify = func(n peer.Notice) {
		if logs.isJSON() {
			log.Warnw(n.Text, "channel", n.Channel, "xpath", n.XPath)
			return
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: %s: %s\n", treeview.Text(n.XPath), displayName(n.Text))
	}
	return queries, f.setHandler(cmd, format, c)
}

func (f *outputFlags) close() {}

// sinkPatience is how long a program or webhook that is slow with one subscription's
// result holds up the other subscriptions.
const sinkPatience = time.Second

// setHandler sets none when files are all the output there is.
func (f *outputFlags) setHandler(cmd *cobra.Command, format render.Format, c *peer.Config) error {
	var tries []sink.Try
	if f.exec != "" {
		args, err := sink.Split(f.exec)
		if err != nil {
			return usagef("--exec: %w", err)
		}
		try, err := sink.Exec(args, cmd.OutOrStdout(), cmd.ErrOrStderr())
		if err != nil {
			return fmt.Errorf("--exec: %w", err)
		}
		tries = append(tries, try)
	}
	if f.webhook != "" {
		try, err := sink.Webhook(f.webhook, format)
		if err != nil {
			return usageError{err}
		}
		tries = append(tries, try)
	}
	switch {
	case f.timeout <= 0:
		return usagef("--try-timeout must be above 0")
	case tries != nil:
		send := sink.Retrying(format, f.timeout, tries...)
		c.Patience, c.Handle = sinkPatience, func(ctx context.Context, r peer.Result) error {
			return send(ctx, sink.Result{Subscription: r.Subscription, Channel: r.Channel, Seq: r.Seq, Query: r.Query, Print: r.Print, SmallDevice: r.Slice == nil})
		}
	case c.Out == "":
		out := bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)
		c.Flush, c.Handle = out.Flush, func(_ context.Context, r peer.Result) error { return r.Print(out, string(format)) }
	}
	return nil
}
