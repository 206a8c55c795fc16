package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sxp"
)

// defaultData is the server's data folder, and where other commands look for it.
const defaultData = "twigcast-data"

type serverOptions struct {
	config  server.Config
	logs    logFlags
	sources sourceFlags
}

func serverCommand() *cobra.Command {
	var o serverOptions
	cmd := &cobra.Command{
		Use:   "server [--data DIR] [--listen MULTIADDR]... [--http HOST:PORT]",
		Short: "Store published documents and send subscribers their results",
		Long: `Store published documents in channels, and send subscribers their results.

The server listens on loopback unless told otherwise. To listen beyond it, say
who may subscribe: --invite-only, --allow, or --open. SIGHUP makes it read its
TLS certificate again.`,
		Example: `  twigcast server --data feed
  twigcast server --data feed --watch inbox --poll alerts=https://feeds.example/cap.xml
  twigcast server --data feed --listen /ip4/0.0.0.0/tcp/4710 --listen /ip4/0.0.0.0/udp/4710/quic-v1 --invite-only
  twigcast server --data one --jetstream nats://n1:4222,nats://n2:4222,nats://n3:4222`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	c, flags := &o.config, cmd.Flags()
	c.MaxSubscriptions, c.MaxQueryBytes, c.CacheBytes = server.DefaultMaxSubscriptions, sxp.DefaultMaxBytes, server.DefaultCacheBytes
	flags.StringVar(&c.Data, "data", defaultData, "the `DIR` for the server's identity, documents and subscriptions")
	flags.StringArrayVar(&c.Listen, "listen", nil, "a `MULTIADDR` for peers; may be repeated (default TCP and QUIC on loopback)")
	flags.StringVar(&c.HTTP, "http", "127.0.0.1:0", "the `HOST:PORT` of the HTTP API")
	flags.StringVar(&c.TLSCert, "tls-cert", "", "serve the HTTP API over TLS, with this PEM `FILE`")
	flags.StringVar(&c.TLSKey, "tls-key", "", "the PEM `FILE` with the certificate's key")
	flags.StringArrayVar(&c.CORS, "cors", nil, "let pages from `ORIGIN`, or from any with *, read event streams and feeds; may be repeated")
	flags.StringArrayVar(&c.TrustedProxies, "trusted-proxy", nil, "believe X-Forwarded-For from this `ADDRESS` or network, in counting streams; may be repeated")
	flags.Var(countFlag{&c.MaxStreams}, "limit-streams", "most event streams and feeds being sent at once (default 16384)")
	flags.Var(countFlag{&c.MaxStreamsPerAddress}, "limit-streams-per-address", "most of those to one client (default 256, unless it is local)")
	flags.BoolVar(&c.Open, "open", false, "admit every peer")
	flags.BoolVar(&c.InviteOnly, "invite-only", false, "admit only peers that are invited or allowed")
	flags.StringArrayVar(&c.Allow, "allow", nil, "allow a `PEER` ID on every channel, until revoked; may be repeated")
	registerNoLocalTrust(cmd, &c.NoLocalTrust)
	flags.Var(newDaysFlag(&c.RetainAge, 7*24*time.Hour), "retain-age", "drop documents older than this; 0 keeps them")
	flags.Uint64Var(&c.RetainCount, "retain-count", 0, "keep at most `N` documents in a channel")
	flags.Var(boundFlag{bytesFlag[int64]{&c.RetainBytes}}, "retain-bytes", "keep at most this much, compressed, in a channel")
	flags.Var(newDaysFlag(&c.Expiry, server.DefaultExpiry), "expiry", "forget the subscriptions of a peer that is away this long")
	flags.Var(rateFlag{&c.Uplink}, "uplink", "what the server may send, such as 100Mbit; results go no faster, and peers relay only where that shortens the wait")
	flags.Var(newDaysFlag(&c.Ping, time.Second), "ping", "time between pings; the time limits on relays and peers are multiples of it")
	flags.Var(countFlag{&c.MaxSubscriptions}, "limit-subscriptions", "most subscriptions of one peer")
	flags.Var(bytesFlag[int]{&c.MaxQueryBytes}, "limit-query", "longest query")
	flags.Var(bytesFlag[int64]{&c.CacheBytes}, "cache", "memory for recent documents")
	flags.Var(fragmentFlag(&c.MaxFragment), "max-fragment", "store documents in fragments of this size, cut to suit the subscriptions")
	registerLimits(cmd, &c.Limits)
	c.Limits.Size = server.DefaultSizeLimit
	cmd.Flag("limit-size").DefValue = cmd.Flag("limit-size").Value.String()
	registerJetStream(cmd, &c.JetStream)
	o.sources.register(cmd)
	o.logs.register(cmd, "info")
	cmd.MarkFlagsMutuallyExclusive("open", "invite-only")
	cmd.MarkFlagsMutuallyExclusive("open", "allow")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	return cmd
}

func (o *serverOptions) run(cmd *cobra.Command) error {
	if err := o.logs.apply(cmd); err != nil {
		return err
	}
	ctx, stop := untilSignal(cmd)
	defer stop()
	go paceCollector(ctx)
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	s, err := startServer(ctx, o.config)
	if err != nil {
		return err
	}
	if err := o.sources.start(ctx, cmd, s); err != nil {
		return errors.Join(err, s.Close())
	}
	o.announce(cmd, s)
	o.reloadOn(ctx, hangUps, s)
	return s.Close()
}

// reloadOn reloads the TLS certificate at each signal, until ctx ends.
func (o *serverOptions) reloadOn(ctx context.Context, signals <-chan os.Signal, s *server.Server) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
		}
		if o.config.TLSCert == "" {
			log.Info("SIGHUP ignored: there is no TLS certificate to reload")
		} else if err := s.ReloadCertificate(); err != nil {
			log.Errorw("the TLS certificate was not reloaded; the old one stays in use", "error", err)
		} else {
			log.Infow("the TLS certificate was reloaded", "file", o.config.TLSCert)
		}
	}
}

// startServer gives up soon after a signal, since Start may wait long for
// JetStream. The process then ends, which leaves no more harm than a crash.
func startServer(ctx context.Context, config server.Config) (*server.Server, error) {
	type outcome struct {
		server *server.Server
		err    error
	}
	done := make(chan outcome, 1)
	go func() {
		s, err := server.Start(config)
		done <- outcome{s, err}
	}()
	select {
	case o := <-done:
		return o.server, o.err
	case <-ctx.Done():
	}
	select {
	case o := <-done:
		return o.server, o.err
	case <-time.After(3 * time.Second):
		return nil, errors.New("stopped before the server had started")
	}
}

func (o *serverOptions) announce(cmd *cobra.Command, s *server.Server) {
	subscribe := fmt.Sprintf("twigcast peer --server %s -e '/*'", s.Addrs()[0])
	channelFlag := ""
	if given := slices.Concat(o.sources.urls, o.sources.folders); len(given) > 0 {
		if channel, _ := splitSource(given[0]); channel != wire.DefaultChannel {
			channelFlag = " --channel " + channel
		}
	}
	subscribe += channelFlag
	if !s.AdmitsAll() {
		subscribe = fmt.Sprintf("TWIGCAST_INVITATION=$(twigcast access invite --data %s%s) %s", shellWord(o.config.Data), channelFlag, subscribe)
	}
	if o.logs.isJSON() {
		log.Infow("the server is up", "http", s.URL(), "addrs", s.Addrs(), "subscribe", subscribe)
		return
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "The server is up. Its dashboard and HTTP API are at %s, with the token in %s.\nPeers reach it at\n  %s\nSubscribe with\n  %s\n",
		s.URL(), filepath.Join(o.config.Data, api.TokenFile), strings.Join(s.Addrs(), "\n  "), subscribe)
}

// shellWord quotes text, where it needs it, as one word of a shell command.
func shellWord(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./"
	if strings.TrimLeft(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
