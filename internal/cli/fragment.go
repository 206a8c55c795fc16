package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

func fragmentCommand() *cobra.Command {
	var reading readFlags
	var queries queryFlags
	var maxSize int
	var level, headers, out string
	var version1 bool
	cmd := &cobra.Command{
		Use:   "fragment --max-size BYTES [-f QUERIES] -o OUT.twc FILE",
		Short: "Compress a document into fragments, so that a query opens only those it needs",
		Long: `Compress XML or .twc into fragments, none larger as XML than --max-size.

A query opens only the fragments that it needs. With -f or -e the cut suits those
queries; give one several times to weigh it more. Any query works on any cut.`,
		Example: "  twigcast fragment --max-size 20KB -f usual.xpath -o feed.twc feed.xml",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			tuneForBatch()
			o := reading.options(cmd, args[0])
			detail, known := map[string]codec.Detail{"paths": codec.AllPaths, "prefix": codec.Prefix, "level": codec.PrefixLevel}[headers]
			switch o.Level, err = codec.ParseLevel(level); {
			case err != nil:
				return usageError{err}
			case !known:
				return usagef("unknown kind of header %q: use paths, prefix or level", headers)
			case maxSize < codec.MinFragmentSize:
				return usagef("give --max-size, of at least %d bytes", codec.MinFragmentSize)
			case out == "":
				return usagef("name the output with -o, or - for standard output")
			case args[0] == "-" && slices.Contains(queries.sources, querySource{"-", true}):
				return errSharedInput
			}
			list, err := queries.parse(cmd)
			if err != nil {
				return err
			}
			o.Cutting, o.Version1 = codec.Cutting{MaxSize: maxSize, Detail: detail}, version1
			return convert(cmd, args[0], out, o, func(w io.Writer, r io.Reader, o codec.Options) error {
				return sqit.Cut(w, r, o, demandsOf(list))
			})
		},
	}
	cmd.Flags().Var(bytesFlag[int]{&maxSize}, "max-size", "the largest fragment")
	cmd.Flags().StringVarP(&out, "output", "o", "", "the file to write")
	cmd.Flags().StringVar(&level, "level", "default", "fast, default or best")
	cmd.Flags().StringVar(&headers, "headers", "paths", "what a header tells: all its fragment's paths, their prefix, or prefix and level")
	registerVersion1(cmd, &version1)
	queries.register(cmd)
	reading.register(cmd)
	return cmd
}

// demandsOf counts how often each query is given.
func demandsOf(queries []*sxp.Query) (demands []sqit.Demand) {
	places := map[string]int{}
	for _, q := range queries {
		if _, known := places[q.Key()]; !known {
			places[q.Key()], demands = len(demands), append(demands, sqit.Demand{Query: q})
		}
		demands[places[q.Key()]].Frequency++
	}
	return demands
}

// maxFragmentFlag is the size of fragment that a server or a peer takes.
type maxFragmentFlag struct{ bytesFlag[int] }

func fragmentFlag(size *int) maxFragmentFlag { return maxFragmentFlag{bytesFlag[int]{size}} }

func (f maxFragmentFlag) Set(text string) error {
	if err := f.bytesFlag.Set(text); err != nil {
		return err
	}
	return delivery.Form{MaxFragment: *f.value}.Check()
}

// policyFlag is a sqit.Policy, by its name.
type policyFlag sqit.Policy

var policyNames = [...]string{
	sqit.MostCritical: "most-critical", sqit.MostSpecific: "most-specific", sqit.MaximalMatching: "maximal-matching",
	sqit.Topological: "topological", sqit.ReverseTopological: "reverse-topological",
}

func (f *policyFlag) String() string { return policyNames[*f] }
func (f *policyFlag) Type() string   { return "POLICY" }

func (f *policyFlag) Set(name string) error {
	i := slices.Index(policyNames[:], name)
	if i < 0 {
		return fmt.Errorf("use one of %s", strings.Join(policyNames[:], ", "))
	}
	*f = policyFlag(i)
	return nil
}
