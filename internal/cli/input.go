package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/cli/progress"
	"github.com/twigcast/twigcast/internal/feed/fetch"
	"github.com/twigcast/twigcast/internal/feed/unpack"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// readFlags are the flags of every command that reads documents.
type readFlags struct {
	limits  codec.Limits
	recover bool
	request fetch.Options
}

func (f *readFlags) register(cmd *cobra.Command) {
	registerLimits(cmd, &f.limits)
	cmd.Flags().BoolVar(&f.recover, "recover", false, "mend common faults in XML, such as a bare &, and report each mend")
}

// registerWithURLs is register for a command that calls eachDocument.
func (f *readFlags) registerWithURLs(cmd *cobra.Command) {
	f.register(cmd)
	registerRequest(cmd.Flags(), &f.request.Headers, &f.request.AllowHosts, &f.request.Timeout)
}

// registerLimits adds the flags that bound one document.
func registerLimits(cmd *cobra.Command, l *codec.Limits) {
	*l = codec.DefaultLimits()
	flags := cmd.Flags()
	flags.Var(bytesFlag[int64]{&l.Size}, "limit-size", "largest document, after unzipping")
	flags.Var(cappedFlag{bytesFlag[int]{&l.Node}, &l.Node, codec.MaxNodeLimit}, "limit-node", "about the longest single tag, text or comment")
	flags.Var(bytesFlag[int64]{&l.Expansion}, "limit-expansion", "most text that entities may add")
	flags.Var(cappedFlag{countFlag{&l.Depth}, &l.Depth, codec.MaxDepthLimit}, "limit-depth", "deepest nesting of elements")
	flags.Var(countFlag{&l.Paths}, "limit-paths", "most distinct paths in a document")
}

// options reports mends as being in the named file.
func (f *readFlags) options(cmd *cobra.Command, name string) codec.Options {
	o := codec.Options{Limits: f.limits}
	if f.recover {
		o.Recover = func(m codec.Mend) {
			fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: %s:%d:%d: mended: %s\n", displayName(name), m.Line, m.Column, m.Cause)
		}
	}
	return o
}

// openInput opens a file, or standard input for "-".
func openInput(cmd *cobra.Command, name string, use func(io.Reader) error) error {
	if name == "-" {
		return use(cmd.InOrStdin())
	}
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		defer progress.Show(cmd.ErrOrStderr(), displayName(filepath.Base(name)), func() float64 {
			read, _ := file.Seek(0, io.SeekCurrent) // an error shows as no progress
			return float64(read) / float64(info.Size())
		})()
	}
	return use(file)
}

// withInput is openInput for a document, and names the file in any error.
func withInput(cmd *cobra.Command, name string, use func(io.Reader) error) error {
	return inFile(name, openInput(cmd, name, use), cmd.Flag("recover") != nil)
}

// expandFolders puts each folder's documents in its place.
func expandFolders(names []string) (files []string, err error) {
	for _, name := range names {
		if info, err := os.Stat(name); name == "-" || err != nil || !info.IsDir() {
			files = append(files, name)
			continue
		}
		inside, err := unpack.Folder(name)
		if err != nil {
			return nil, err
		}
		files = append(files, inside...)
	}
	return files, nil
}

// eachDocument reads a file, a URL or standard input, unpacked. It calls use once,
// or for each member of a zip archive, with the name to show for it. Errors are
// given that name.
func (f *readFlags) eachDocument(cmd *cobra.Command, name string, use func(name string, r io.Reader) error) error {
	isURL, contentType := fetch.IsURL(name), ""
	shown := name
	if isURL {
		shown = fetch.Show(name)
	}
	failed := shown
	useMember := func(member string, r io.Reader) error {
		label := shown
		if member != "" {
			label += "/" + member
		}
		err := use(label, xmlscan.WithCharset(r, contentType))
		if err != nil {
			failed = label
		}
		return err
	}
	var err error
	if isURL {
		err = openURL(cmd, f.request, name, func(r *fetch.Response) error {
			contentType = r.ContentType
			return unpack.Each(r, f.limits.Size, useMember)
		})
	} else {
		err = openInput(cmd, name, func(r io.Reader) error { return unpack.EachKeepingGzip(r, f.limits.Size, useMember) })
	}
	return inFile(failed, err, cmd.Flag("recover") != nil)
}

// registerRequest adds the flags of every command that reads URLs.
func registerRequest(flags *pflag.FlagSet, headers, allowHosts *[]string, timeout *time.Duration) {
	flags.StringArrayVar(headers, "header", nil, "send `'NAME: VALUE'` to the URL's own host; here and in the URL, ${env:NAME} and ${file:PATH} stand for secrets")
	flags.StringArrayVar(allowHosts, "allow-host", nil, "a further `HOST[:PORT]` that redirects and links may lead to; may be repeated")
	flags.Var(newDaysFlag(timeout, 0), "timeout", "how long one request may take (default 10m, and 30s without a byte)")
}

func openURL(cmd *cobra.Command, o fetch.Options, address string, use func(*fetch.Response) error) error {
	o.URL = address
	client, err := fetch.New(o)
	if err != nil {
		return err
	}
	defer client.Close()
	response, err := client.Get(cmd.Context(), client.URL(), fetch.Validators{})
	if response == nil {
		return cmp.Or(err, errors.New("the server answered with no content"))
	}
	defer response.Close()
	return use(response)
}

// inFile puts a file's name before an error, in the form that editors follow.
func inFile(name string, err error, recoverable bool) error {
	if err == nil || errors.As(err, new(*fs.PathError)) {
		return err
	}
	if syntax, ok := errors.AsType[*codec.SyntaxError](err); ok {
		hint := limitHint(syntax.Cause)
		if syntax.Mendable && recoverable {
			hint = " (--recover mends this)"
		}
		return fmt.Errorf("%s:%d:%d: %s%s", displayName(name), syntax.Line, syntax.Column, syntax.Cause, hint)
	}
	return fmt.Errorf("%s: %w%s", displayName(name), err, limitHint(err.Error()))
}

// limitHint names the flag for the limit that a cause speaks of.
func limitHint(cause string) string {
	for _, limit := range [...]string{"size", "node", "expansion", "depth", "paths"} {
		if strings.Contains(cause, " "+limit+" limit ") {
			return "; --limit-" + limit + " raises it"
		}
	}
	if strings.Contains(cause, "a second root element") {
		return "; publish and watch take documents back to back with --split"
	}
	return ""
}

func displayName(name string) string {
	if name == "-" {
		return "standard input"
	}
	if strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(name)
	}
	return name
}
