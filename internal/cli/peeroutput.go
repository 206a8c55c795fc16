package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/feed/sink"
	"github.com/twigcast/twigcast/peer"
)

// sinkFlags say where a peer's results go, besides files.
type sinkFlags struct {
	exec, webhook string
	timeout       time.Duration
}

func (f *sinkFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.exec, "exec", "", "run `COMMAND`, without a shell, on each document's results, until it exits 0")
	cmd.Flags().StringVar(&f.webhook, "webhook", "", "post each document's results to `URL`, until it answers 2xx")
	cmd.Flags().DurationVar(&f.timeout, "try-timeout", time.Minute, "how long one try of --exec or --webhook may take")
}

// handler returns nil when files are all the output there is.
func (f *sinkFlags) handler(cmd *cobra.Command, format render.Format, toFiles bool) (func(context.Context, peer.Result) error, error) {
	var tries []sink.Try
	if f.exec != "" {
		args, err := sink.Split(f.exec)
		if err != nil {
			return nil, usagef("--exec: %w", err)
		}
		try, err := sink.Exec(args, cmd.OutOrStdout(), cmd.ErrOrStderr())
		if err != nil {
			return nil, fmt.Errorf("--exec: %w", err)
		}
		tries = append(tries, try)
	}
	if f.webhook != "" {
		try, err := sink.Webhook(f.webhook, format)
		if err != nil {
			return nil, usageError{err}
		}
		tries = append(tries, try)
	}
	switch {
	case f.timeout <= 0:
		return nil, usagef("--try-timeout must be above 0")
	case tries != nil:
		send := sink.Retrying(format, f.timeout, tries...)
		return func(ctx context.Context, r peer.Result) error {
			return send(ctx, sink.Result{Subscription: r.Subscription, Channel: r.Channel, Seq: r.Seq, Query: r.Query, Print: r.Print, SmallDevice: r.Slice == nil})
		}, nil
	case toFiles:
		return nil, nil
	}
	out := bufio.NewWriter(cmd.OutOrStdout())
	return func(_ context.Context, r peer.Result) error {
		return errors.Join(r.Print(out, string(format)), out.Flush())
	}, nil
}
