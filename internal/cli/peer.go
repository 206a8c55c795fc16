package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/control"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/peer"
)

type peerOptions struct {
	config        peer.Config
	queries       queryFlags
	logs          logFlags
	channel, from string
	noLocalTrust  bool
	prune         bool
	output        outputFlags
	http          string
}

func peerCommand() *cobra.Command {
	var o peerOptions
	cmd := &cobra.Command{
		Use:   "peer --server MULTIADDR... [--data DIR] [-e XPATH]... [-f QUERIES] [--out DIR]",
		Short: "Subscribe to a channel, and relay results to other peers",
		Long: `Subscribe to a channel, print or write each document's results, and relay slices
of them to other peers.

With --data the peer keeps its identity and positions, and after a restart carries
on where it stopped. With --out each document that has results appears exactly
once, as DIR/SUBSCRIPTION/NUMBER.EXT.`,
		Example: `  twigcast peer --server /ip4/127.0.0.1/tcp/4710/p2p/12D3KooW... --data mine \
      --channel alerts -N '=*' -e '//info[severity="Extreme"]' --out extreme`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	c, flags := &o.config, cmd.Flags()
	c.CacheBytes = peer.DefaultCacheBytes
	flags.StringArrayVar(&c.Servers, "server", nil, "a server's `MULTIADDR`, ending in the /p2p/ID that the peer trusts; repeat it for each server of a cluster")
	flags.StringVar(&c.Data, "data", "", "the `DIR` for the peer's identity and positions (default none, or inside --out)")
	flags.StringVar(&c.Name, "name", "", "a `NAME` that the server's operator sees beside the peer's ID")
	flags.StringVar(&c.Invitation, "invitation", "", "an invitation's `SECRET`; TWIGCAST_INVITATION keeps it out of the process list")
	flags.StringArrayVar(&c.Listen, "listen", nil, "a `MULTIADDR` for children; may be repeated (default free ports, on loopback if the server is there)")
	registerStart(cmd, &o.channel, &o.from)
	flags.IntVar(&c.MaxChildren, "max-children", 8, "serve at most `N` subscriptions of other peers; 0 never relays")
	flags.Var(bytesFlag[int64]{&c.CacheBytes}, "cache", "memory for the results that children may ask for")
	flags.Var(fragmentFlag(&c.MaxFragment), "max-fragment", "take results in fragments of at most this size, one at a time; such a peer does not relay")
	flags.BoolVar(&c.NotifyOnly, "notify-only", false, "hear only that a document matches; --format match implies it, and such a peer does not relay")
	flags.BoolVar(&c.Priority, "priority", false, "have the server answer this peer's queries without waiting for those of others, which helps on large documents")
	flags.BoolVar(&o.prune, "prune", false, "unsubscribe from stored queries that are neither given this time nor from 'peer add', and forget their positions")
	flags.StringVar(&o.http, "http", "127.0.0.1:0", "the `HOST:PORT` for health, metrics, and the add, list and remove commands")
	registerNoLocalTrust(cmd, &o.noLocalTrust)
	o.output.register(cmd)
	o.queries.register(cmd)
	cmd.AddCommand(peerControlCommands()...)
	registerLimits(cmd, &c.Limits)
	o.logs.register(cmd, "info")
	return cmd
}

func parseFrom(text string) (peer.From, error) {
	switch text {
	case "latest":
		return peer.Latest, nil
	case "new":
		return peer.New, nil
	}
	seq, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return 0, fmt.Errorf("--from %q: use latest, new, or a document's number", text)
	}
	return peer.From(max(seq, 1)), nil
}

func (o *peerOptions) run(cmd *cobra.Command) error {
	c := o.config
	if len(c.Servers) == 0 || len(o.queries.sources) == 0 && c.Data+o.output.out == "" {
		return usagef("a peer needs --server, and a query with -e or -f or a folder for 'peer add' with --data")
	}
	if c.MaxChildren < 0 {
		return usagef("--max-children cannot be negative")
	}
	from, badFrom := parseFrom(o.from)
	var badServer error
	for _, addr := range c.Servers {
		_, err := p2p.ParseServer(addr)
		badServer = cmp.Or(badServer, err)
	}
	if err := cmp.Or(badServer, badFrom, wire.CheckPeerName(c.Name), wire.CheckChannel(o.channel), o.logs.apply(cmd)); err != nil {
		return usageError{err}
	}
	queries, err := o.queries.parse(cmd)
	if err != nil {
		return err
	}
	if len(queries) == 0 && len(o.queries.sources) > 0 {
		return errNoQuery
	}
	if queries, err = o.output.apply(cmd, &c, &o.queries, &o.logs, queries); err != nil {
		return err
	}
	defer o.output.close()
	if c.MaxFragment > 0 {
		tuneForSmallDevice()
	}

	ctx, stop := untilSignal(cmd)
	defer stop()
	p, err := peer.Start(c)
	if err != nil {
		return err
	}
	web, err := control.Start(p, o.http, o.queries.maxSize, o.noLocalTrust)
	if err != nil {
		return errors.Join(err, p.Close())
	}
	defer web.Close()
	log.Infow("the peer is up", "id", p.ID(), "http", web.URL)
	if _, err = p.Subscribe(ctx, o.channel, from, queries...); err == nil {
		err = web.Resume(ctx)
	}
	if err == nil {
		err = o.settleStored(p)
	}
	if err == nil || ctx.Err() != nil {
		err = p.Wait(ctx)
	}
	if err != nil {
		err = fmt.Errorf("%w%s", err, limitHint(err.Error()))
	}
	return cmp.Or(err, p.Close())
}

// settleStored deals with subscriptions that only an earlier run asked for. They
// are kept by default, so that a slip on the command line loses no position.
func (o *peerOptions) settleStored(p *peer.Peer) error {
	if p.Status().Data == "" {
		return nil
	}
	var idle []string
	for _, sub := range p.Subscriptions() {
		if !sub.Active {
			idle = append(idle, sub.ID)
		}
	}
	if o.prune {
		return p.Unsubscribe(idle...)
	}
	if len(idle) > 0 {
		log.Warnw("stored subscriptions were not given this time; they keep their positions until --prune", "count", len(idle))
	}
	return nil
}
