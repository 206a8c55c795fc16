package cli

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/archive"
	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
)

type feedOptions struct {
	loading
	server   apiFlags
	channel  string
	interval time.Duration
	once     bool

	overtaken int // rounds in a row
}

// maxOvertaken is how often a feed yields to other loads before it gives up.
const maxOvertaken = 3

// firstNumber returns the number of the first input, or else the one after last.
func firstNumber(inputs []archive.Input, last uint64) uint64 {
	if len(inputs) == 0 {
		return last + 1
	}
	return inputs[0].Number
}

func archiveFeedCommand() *cobra.Command {
	var o feedOptions
	cmd := &cobra.Command{
		Use:   "feed --catalog FILE --collection NAME [--data DIR] [--channel C]",
		Short: "Load a channel's documents into a collection as they arrive",
		Long: `Load a channel's history into a collection, and then each document as it arrives.

It ends when the server or a site fails. Started again, it goes on where it was.`,
		Example: "  twigcast archive feed --catalog shop.toml --collection items --data feed --channel items",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := wire.CheckChannel(o.channel); err != nil {
				return usageError{err}
			} else if o.interval <= 0 {
				return usagef("--interval must be more than 0")
			}
			client, err := o.server.client()
			if err != nil {
				return err
			}
			defer client.Close()
			return o.run(cmd.Context(), cmd, func() error { return o.follow(cmd, client) })
		},
	}
	o.register(cmd)
	o.read.register(cmd)
	o.server.register(cmd)
	cmd.Flags().StringVar(&o.channel, "channel", wire.DefaultChannel, "the channel")
	cmd.Flags().Var(newDaysFlag(&o.interval, time.Second), "interval", "time between looks at the channel; each look that finds documents makes a batch")
	cmd.Flags().BoolVar(&o.once, "once", false, "end when the history is loaded")
	return cmd
}

// follow lets the round under way finish when it is interrupted.
func (o *feedOptions) follow(cmd *cobra.Command, client *api.Client) error {
	ctx := cmd.Context()
	running, stop := untilSignal(cmd)
	defer stop()
	for done, first := uint64(0), true; ; first = false {
		inputs, last, err := archive.History(ctx, client, o.channel, done)
		if err != nil {
			return err
		} else if first && len(inputs) == 0 {
			warnOfEmpty(cmd, o.channel)
		}
		warnOfGaps(cmd, o.channel, inputs)
		if dropped := firstNumber(inputs, last) - 1; dropped > done && !o.loader.Knows(archive.NameInHistory(o.channel, dropped)) {
			report(cmd, fmt.Errorf("the channel has dropped its documents up to %d, and not all of them were loaded", dropped))
		}
		missing := slices.DeleteFunc(slices.Clone(inputs), func(input archive.Input) bool { return o.loader.Knows(input.Name) })
		counts := o.loadCounts
		o.before += len(inputs) - len(missing)
		err = o.store(ctx, cmd, missing)
		if errors.Is(err, site.ErrOvertaken) && o.overtaken < maxOvertaken {
			// Another command has changed the collection: learn how, and do the round again.
			o.loadCounts = counts
			o.overtaken++
			if o.loader, err = archive.NewLoader(ctx, o.sites, o.col); err == nil {
				continue
			}
		}
		if o.overtaken = 0; err != nil {
			return err
		}
		if done = last; o.once || !wake.Sleep(running, o.interval) {
			return nil
		}
	}
}
