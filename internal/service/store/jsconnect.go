package store

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// NATS says how to reach JetStream. The fields are those of server.JetStream.
type NATS struct {
	URLs        []string
	Credentials string
	CA          string
	Cert, Key   string
	Replicas    int
}

// Check refuses settings that cannot work. No error repeats a URL, since that
// may hold a password.
func (c NATS) Check() error {
	_, err := c.hosts()
	switch {
	case len(c.URLs) == 0 && (c.Credentials+c.CA+c.Cert+c.Key != "" || c.Replicas != 0):
		return errors.New("JetStream's settings need its address too")
	case (c.Cert == "") != (c.Key == ""):
		return errors.New("a client certificate for NATS needs its key, and the key its certificate")
	case c.Replicas < 0 || c.Replicas > 5:
		return errors.New("JetStream keeps from 1 to 5 replicas")
	}
	return err
}

// hosts returns the addresses without their secrets.
func (c NATS) hosts() (hosts []string, err error) {
	for _, list := range c.URLs {
		for text := range strings.SplitSeq(list, ",") {
			u, err := url.Parse(strings.TrimSpace(text))
			if err != nil || u.Scheme != "nats" && u.Scheme != "tls" || u.Hostname() == "" || strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
				return nil, fmt.Errorf("NATS address %d is not like nats://HOST:PORT or tls://USER:PASSWORD@HOST:PORT, with signs in a password percent-encoded", len(hosts)+1)
			}
			hosts = append(hosts, u.Host)
		}
	}
	return hosts, nil
}

// startPatience lets a server start at the same moment as its NATS.
const startPatience = 3 * time.Second

func (c NATS) connect(ctx context.Context) (*nats.Conn, error) {
	if err := c.Check(); err != nil {
		return nil, err
	} else if len(c.URLs) == 0 {
		return nil, errors.New("no NATS address was given")
	}
	hosts, _ := c.hosts()
	options := []nats.Option{
		nats.Name("twigcast"), nats.NoEcho(),
		nats.IgnoreDiscoveredServers(),
		// Every call is retried above the client, which must neither give up nor
		// send an abandoned message later.
		nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(), nats.ReconnectBufSize(-1),
		nats.ReconnectWait(250 * time.Millisecond),
		// By default a node that hangs is noticed after minutes.
		nats.PingInterval(2 * time.Second), nats.MaxPingsOutstanding(2), nats.FlusherTimeout(10 * time.Second),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				logger.Warnw("lost the connection to NATS", "cause", err)
			}
		}),
		nats.ReconnectHandler(func(conn *nats.Conn) { logger.Infow("connected to NATS again", "node", conn.ConnectedAddr()) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			logger.Warnw("NATS reports an error", "error", err)
		}),
	}
	if c.Credentials != "" {
		options = append(options, nats.UserCredentials(c.Credentials))
	}
	if c.CA != "" {
		options = append(options, nats.RootCAs(c.CA))
	}
	if c.Cert != "" {
		options = append(options, nats.ClientCert(c.Cert, c.Key))
	}
	for start := time.Now(); ; {
		conn, err := nats.Connect(strings.Join(c.URLs, ","), options...)
		if err == nil {
			if conn.ConnectedClusterName() != "" && len(slices.Compact(hosts)) == 1 {
				logger.Warnw("NATS is a cluster, but only one of its nodes was given, and no other will be contacted", "node", hosts[0])
			}
			return conn, nil
		}
		if !errors.Is(err, nats.ErrNoServers) || time.Since(start) > startPatience || !wake.Sleep(ctx, 100*time.Millisecond) {
			return nil, fmt.Errorf("cannot connect to NATS at %s: %w", strings.Join(hosts, ", "), err)
		}
	}
}

// checkPermissions tries each kind of subject. NATS answers nothing to a request
// that is not allowed, which would otherwise look like an election.
func checkPermissions(conn *nats.Conn) error {
	for _, subject := range []string{newsSubject + ">", conn.NewRespInbox()} {
		sub, err := conn.SubscribeSync(subject)
		if err != nil {
			return err
		} else if err := sub.Unsubscribe(); err != nil {
			return err
		}
	}
	for _, subject := range []string{"twigcast.hello", "$JS.API.STREAM.NAMES"} {
		if err := conn.Publish(subject, nil); err != nil {
			return err
		}
	}
	_ = conn.Flush() // refusals come before its answer; later calls outlast other failures
	if err := conn.LastError(); errors.Is(err, nats.ErrPermissionViolation) {
		return fmt.Errorf("the NATS user must be allowed to publish to twigcast.> and $JS.API.STREAM.>, and to subscribe to twigcast.> and _INBOX.>: %w", err)
	}
	return nil
}
