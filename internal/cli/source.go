package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/twigcast/twigcast/internal/feed/fetch"
	"github.com/twigcast/twigcast/internal/feed/source"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/query/queryfile"
)

// sourceOptions are one source's settings, as watch, 'source add' and a settings
// file take them.
type sourceOptions struct {
	settings source.Source
	bindings []string
}

func (o *sourceOptions) register(flags *pflag.FlagSet) {
	s := &o.settings
	flags.Var(newDaysFlag(&s.Every, 0), "every", "the time between polls (default 1m for a URL, 500ms for a folder or file)")
	registerRequest(flags, &s.Headers, &s.AllowHosts, &s.Timeout)
	flags.BoolVar(&s.Recover, "recover", false, "mend common faults in XML, such as a bare &, and report each mend")
	flags.BoolVar(&s.Split, "split", false, "the input is documents back to back")
	flags.StringVar(&s.Follow, "follow", "", "the response is an index: take the documents that the links at this `XPATH` name")
	flags.StringVar(&s.Next, "next", "", "the `XPATH` of the link to the next page; each page is a document")
	flags.BoolVar(&s.AnyRoot, "any-root", false, "accept a document whose root element has another name than the last one's")
}

// registerStored adds what watch has no need of, or has from its queries' flags.
func (o *sourceOptions) registerStored(flags *pflag.FlagSet) {
	o.register(flags)
	flags.StringVar(&o.settings.Channel, "channel", wire.DefaultChannel, "the channel, which is made on first use")
	flags.StringArrayVarP(&o.bindings, "namespace", "N", nil, "bind `PREFIX=URI` for --follow and --next, whose plain names match in any namespace")
}

// source returns the settings for a URL, folder or file.
func (o *sourceOptions) source(flags *pflag.FlagSet, place string) (s source.Source, err error) {
	s = o.settings
	if s.Every <= 0 && flags.Changed("every") {
		return s, usagef("--every must be above 0")
	}
	for _, binding := range o.bindings {
		prefix, uri, err := queryfile.ParseBinding(binding)
		if err != nil {
			return s, usageError{err}
		} else if s.Namespaces == nil {
			s.Namespaces = map[string]string{}
		}
		s.Namespaces[prefix] = uri
	}
	switch s.URL = place; {
	case fetch.IsURL(place):
	case strings.Contains(place, "://"):
		err = usageError{errors.New("a URL to poll starts with http:// or https://")}
	default:
		s.URL, err = filepath.Abs(place)
	}
	return s, err
}

func sourceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "source",
		Short:   "Have a running server poll URLs and watch folders",
		Example: "  twigcast source add --data feed --channel alerts https://feeds.example/cap.xml\n  twigcast source list --data feed",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	list := (&listing[source.Status]{
		header: sourceHeader,
		fetch:  fetchFrom[source.Status](func() string { return "/v1/sources" }),
		row:    sourceRow,
	}).command("source list", "List a server's sources and their health")
	list.Use = "list"
	cmd.AddCommand(addSourceCommand(), list, removeSourceCommand())
	return cmd
}

const sourceHeader = "SOURCE\tCHANNEL\tURL\tLAST SUCCESS\tLAST CHANGE\tERROR"

func sourceRow(s source.Status) string {
	ago := func(t *time.Time) string {
		if t == nil {
			return "never"
		}
		return max(0, time.Since(*t)).Round(time.Second).String() + " ago"
	}
	return strings.Join([]string{s.ID, s.Channel, displayName(s.URL), ago(s.LastSuccess), ago(s.LastChange), cmp.Or(displayName(s.LastError), "-")}, "\t")
}

func addSourceCommand() *cobra.Command {
	var remote apiFlags
	var o sourceOptions
	cmd := &cobra.Command{
		Use:   "add [--data DIR] [--channel C] [--every D] URL|DIR",
		Short: "Add a source, or change its settings",
		Long: `Have a server publish what a URL serves whenever that changes, or each file that
appears in a folder. The source is stored, and its ID is printed. Adding the same
URL to the same channel again changes its settings, and keeps its history.`,
		Example: `  twigcast source add --data feed --channel alerts --every 30s https://feeds.example/cap.xml
  twigcast source add --data feed --header 'X-Api-Key: ${env:KEY}' --follow //entry/link/@href https://feeds.example/index`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := o.source(cmd.Flags(), args[0])
			if err != nil {
				return err
			} else if err := wire.CheckChannel(s.Channel); err != nil {
				return usageError{err}
			}
			if s.Secrets, err = fetch.ReadSecrets(append([]string{s.URL}, s.Headers...)...); err != nil {
				return err
			}
			var added source.Added
			if err := remote.call(cmd, http.MethodPost, "/v1/sources", s, &added); err != nil {
				return err
			}
			if added.Warning != "" {
				fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: warning: %s\n", displayName(added.Warning))
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), added.ID)
			return err
		},
	}
	remote.register(cmd)
	o.registerStored(cmd.Flags())
	return cmd
}

func removeSourceCommand() *cobra.Command {
	var remote apiFlags
	cmd := &cobra.Command{
		Use:     "remove ID",
		Short:   "Stop a source and forget it; what it has published stays",
		Example: "  twigcast source remove --data feed 3fa2c1d09b7e",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return remote.call(cmd, http.MethodDelete, "/v1/sources/"+url.PathEscape(args[0]), nil, nil)
		},
	}
	remote.register(cmd)
	return cmd
}
