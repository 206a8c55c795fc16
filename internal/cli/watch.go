package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/base/hidden"
	"github.com/twigcast/twigcast/internal/cli/watch"
	"github.com/twigcast/twigcast/internal/feed/source"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

type watchOptions struct {
	config     watch.Config
	sources    sourceOptions
	queries    queryFlags
	output     outputFlags
	logs       logFlags
	data, from string
}

func watchCommand() *cobra.Command {
	var o watchOptions
	cmd := &cobra.Command{
		Use:   "watch URL|FILE|DIR... -e XPATH [--every D] [--once] [--data DIR] [--changes]",
		Short: "Poll a feed, and print what your XPath selects whenever it changes",
		Long: `Poll URLs, or watch files and folders, and deliver what the queries select in each
new document. It needs no server and opens no port.

With --changes only what was added, changed or removed is delivered. With --data
it carries on where it stopped, so that --once suits cron. A failed poll is
reported on standard error, and never looks like an empty feed.`,
		Example: `  twigcast watch https://feeds.example/news.rss -e '//item/title' --format text --changes
  twigcast watch https://feeds.example/cap.atom --follow //entry/link/@href \
      -N '=*' -e '//info[severity="Extreme"]' --data alerts --exec 'mail -s Alert ops'`,
		Args: cobra.MinimumNArgs(1),
		RunE: o.run,
	}
	flags := cmd.Flags()
	o.queries.register(cmd)
	o.sources.register(flags)
	o.output.register(cmd)
	flags.BoolVar(&o.sources.settings.Once, "once", false, "poll once, deliver the results, and exit: with status 1 if something could not be read")
	flags.StringVar(&o.data, "data", "", "the `DIR` that remembers what has been seen and delivered (default none, or inside --out)")
	flags.StringVar(&o.from, "from", "latest", "latest starts with what a source has now, and new with its next change")
	flags.Var(newDaysFlag(&o.config.RetainAge, 24*time.Hour), "retain-age", "how long documents wait for an output that is failing; 0 is for ever")
	registerLimits(cmd, &o.config.Peer.Limits)
	o.config.Peer.Limits.Size = server.DefaultSizeLimit
	cmd.Flag("limit-size").DefValue = cmd.Flag("limit-size").Value.String()
	o.logs.register(cmd, "warn")
	return cmd
}

func (o *watchOptions) run(cmd *cobra.Command, places []string) (err error) {
	c := o.config
	if len(o.queries.sources) == 0 {
		return usagef("give a query with -e or -f; -e '/*' selects everything")
	} else if o.from != "latest" && o.from != "new" {
		return usagef("--from %q: use latest or new", o.from)
	} else if err := o.logs.apply(cmd); err != nil {
		return err
	}
	if c.Sources, err = o.sourcesAt(cmd, places); err != nil {
		return err
	}
	if c.Queries, err = o.queries.parse(cmd); err != nil {
		return err
	} else if len(c.Queries) == 0 {
		return errNoQuery
	}
	if c.Queries, err = o.output.apply(cmd, &c.Peer, &o.queries, &o.logs, c.Queries); err != nil {
		return err
	}
	defer o.output.close()
	hidden.Get(c.Peer).Queries = len(c.Queries)
	if o.sources.settings.Once && c.Peer.Patience > 0 {
		c.Peer.Handle = givingUpAfter(o.output.timeout, c.Peer.Handle)
	}
	c.OnlyNew, c.MaxQueryBytes = o.from == "new", o.queries.maxSize
	c.Report = func(message string) {
		if o.logs.isJSON() {
			log.Warnw(message)
		} else {
			fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: %s%s\n", message, limitHint(message))
		}
	}
	o.introduce(cmd, c)

	ctx, stop := untilSignal(cmd)
	defer stop()
	// A closed pipe then gives an error, and the temporary folder is still removed.
	brokenPipe := make(chan os.Signal, 1)
	signal.Notify(brokenPipe, syscall.SIGPIPE)
	defer signal.Stop(brokenPipe)
	if c.Data = o.data; c.Data == "" && o.output.out != "" {
		c.Data = filepath.Join(o.output.out, ".watch")
	} else if c.Data == "" {
		if c.Data, err = os.MkdirTemp("", "twigcast-watch-"); err != nil {
			return err
		}
		defer os.RemoveAll(c.Data)
	}
	err = watch.Run(ctx, c)
	if errors.Is(err, watch.ErrIncomplete) || errors.Is(err, syscall.EPIPE) {
		return errReported
	}
	return err
}

// givingUpAfter keeps a run from cron from waiting for ever on an output that is down.
func givingUpAfter(limit time.Duration, handle func(context.Context, peer.Result) error) func(context.Context, peer.Result) error {
	return func(ctx context.Context, r peer.Result) error {
		limited, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		err := handle(limited, r)
		if err != nil && ctx.Err() == nil && limited.Err() != nil {
			return fmt.Errorf("a result was not taken within the --try-timeout of %v; the next run with the same --data tries again", limit)
		}
		return err
	}
}

func (o *watchOptions) sourcesAt(cmd *cobra.Command, places []string) (sources []source.Source, err error) {
	o.sources.bindings = o.queries.bindings
	for _, place := range places {
		s, err := o.sources.source(cmd.Flags(), place)
		s.Channel = source.OwnChannel(s)
		if err == nil {
			err = source.Check(s)
		}
		if host, _, hasPath := strings.Cut(place, "/"); errors.Is(err, fs.ErrNotExist) && hasPath && strings.Contains(strings.Trim(host, "."), ".") {
			return nil, fmt.Errorf("there is no such file; to poll %s, put https:// before the URL", displayName(host[strings.LastIndex(host, "@")+1:]))
		} else if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(sources, func(other source.Source) bool { return other.Channel == s.Channel }) {
			sources = append(sources, s)
		}
	}
	return sources, nil
}

// introduce warns of settings that would mislead, and on a terminal says what the
// silence that may follow means.
func (o *watchOptions) introduce(cmd *cobra.Command, c watch.Config) {
	s := c.Sources[0]
	if c.Peer.Changes && (s.Split || s.Follow != "" || s.Next != "") {
		c.Report("warning: --changes compares each document with the one before, so pages, linked documents and those of --split " +
			"remove each other's items. Without --changes, each of them is delivered once")
	}
	for _, s := range c.Sources {
		if files, _ := os.ReadDir(s.URL); c.Peer.Changes && len(files) > 1 {
			c.Report("warning: --changes takes the files of " + displayName(s.URL) + " for versions of one feed. If they are different feeds, name each file")
		}
	}
	if file, ok := cmd.ErrOrStderr().(*os.File); ok && isatty.IsTerminal(file.Fd()) && !s.Once && !o.logs.isJSON() {
		for _, s := range c.Sources {
			fmt.Fprintf(file, "Watching %s.\n", source.Describe(s))
		}
	}
}
