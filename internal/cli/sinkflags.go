package cli

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/internal/feed/changes"
	"github.com/twigcast/twigcast/internal/feed/output"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/feed/sink"
	"github.com/twigcast/twigcast/peer"
)

// sinkPatience is how long a sink that is slow with one subscription's result holds
// up the other subscriptions.
const sinkPatience = time.Second

// sinkFlags say where a peer's results go, besides files.
type sinkFlags struct {
	exec, webhook string
	mqtt          sink.MQTTConfig
	timeout       time.Duration

	broker *sink.MQTT // once there is one
}

func (f *sinkFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.exec, "exec", "", "run `COMMAND`, without a shell, on each document's results, until it exits 0")
	flags.StringVar(&f.webhook, "webhook", "", "post each document's results to `URL`, until it answers 2xx")
	flags.StringVar(&f.mqtt.URL, "mqtt", "", "publish each result to `mqtt[s]://[USER:PASSWORD@]HOST/TOPIC`; the topic may hold {FIELD} and {key}")
	flags.BoolVar(&f.mqtt.Retain, "mqtt-retain", false, "with --changes and --key, have the broker keep each item until it is removed")
	flags.StringVar(&f.mqtt.CA, "mqtt-ca", "", "trust the authorities in this PEM `FILE` for mqtts, and not the system's")
	flags.StringVar(&f.mqtt.Cert, "mqtt-cert", "", "a PEM `FILE` with a client certificate for mqtts")
	flags.StringVar(&f.mqtt.Key, "mqtt-key", "", "the PEM `FILE` with that certificate's key")
	flags.Var(newDaysFlag(&f.timeout, time.Minute), "try-timeout", "how long one try of --exec, --webhook or --mqtt may take")
}

func (f *sinkFlags) close() {
	if f.broker != nil {
		f.broker.Close()
	}
}

// setHandler needs the output spec in c. It sets no handler when files are all the output there is.
func (f *sinkFlags) setHandler(cmd *cobra.Command, c *peer.Config) error {
	if f.timeout <= 0 {
		return usagef("--try-timeout must be above 0")
	}
	spec := hidden.Get(c)
	printer := spec.Printer
	tries, err := f.tries(cmd, printer.Format)
	if err == nil {
		err = f.openBroker(spec)
	}
	if err != nil {
		return err
	}
	if printer.Format == render.CSV || f.broker == nil || !f.broker.UsesFields() {
		if err := checkPrinter(printer); err != nil {
			return err
		}
	}
	var sinks []func(context.Context, sink.Result) error
	if tries != nil {
		sinks = append(sinks, sink.Retrying(f.timeout, tries...))
	}
	if f.broker != nil {
		sinks = append(sinks, f.broker.Send)
	}
	if sinks != nil {
		c.Patience, c.Handle = sinkPatience, func(ctx context.Context, r peer.Result) (err error) {
			for i := 0; i < len(sinks) && err == nil; i++ {
				err = sinks[i](ctx, sink.Result{Result: hidden.Get(r), Subscription: r.Subscription, SmallDevice: r.Slice == nil})
			}
			return err
		}
	} else if c.Out == "" {
		printTo(cmd.OutOrStdout(), c, printer.Header())
	}
	return nil
}

// printTo has results printed, with any header before the first.
func printTo(w io.Writer, c *peer.Config, header []byte) {
	out := bufio.NewWriterSize(w, 64<<10)
	c.Flush, c.Handle = out.Flush, func(_ context.Context, r peer.Result) error {
		_, _ = out.Write(header) // the next write reports an error too
		header = nil
		return hidden.Get(r).PrintBody(out)
	}
}

func (f *sinkFlags) tries(cmd *cobra.Command, format render.Format) (tries []sink.Try, err error) {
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
	return tries, nil
}

func (f *sinkFlags) openBroker(spec *output.Spec) (err error) {
	c, tracked := f.mqtt, spec.Changes
	switch {
	case c.URL == "" && (c.Retain || c.CA+c.Cert+c.Key != ""):
		return usagef("the flags that start with --mqtt- go with --mqtt")
	case c.URL == "":
		return nil
	case c.Retain && tracked != nil && len(tracked.Only) > 0 &&
		(!slices.Contains(tracked.Only, changes.Changed) || !slices.Contains(tracked.Only, changes.Removed)):
		return usagef("--mqtt-retain must hear of what is changed and removed, which --only leaves out")
	}
	c.Printer, c.Timeout, c.Keyed = spec.Printer, f.timeout, tracked != nil && tracked.Key != nil
	if f.broker, err = sink.NewMQTT(c); err != nil {
		return usagef("--mqtt: %w", err)
	}
	return nil
}
