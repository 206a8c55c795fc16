package cli

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/query/queryfile"
	"github.com/twigcast/twigcast/sxp"
)

var errNoQuery = errors.New("the query file has no query")

// queryFlags are the flags of every command that takes queries.
type queryFlags struct {
	sources           []querySource // in the order given
	bindings          []string
	maxSize, maxDepth int
}

type querySource struct {
	text   string
	isFile bool
}

// sourceFlag is -e or -f.
type sourceFlag struct {
	sources *[]querySource
	isFile  bool
}

func (sourceFlag) String() string { return "" }

func (f sourceFlag) Type() string {
	if f.isFile {
		return "QUERIES"
	}
	return "XPATH"
}

func (f sourceFlag) Set(text string) error {
	*f.sources = append(*f.sources, querySource{text, f.isFile})
	return nil
}

func (f *queryFlags) register(cmd *cobra.Command) {
	cmd.Flags().VarP(sourceFlag{&f.sources, false}, "expr", "e", "an XPath; may be repeated")
	cmd.Flags().VarP(sourceFlag{&f.sources, true}, "file", "f", "a file with one XPath a line")
	f.registerSyntax(cmd)
}

// registerSyntax adds only the flags that say how a query is read.
func (f *queryFlags) registerSyntax(cmd *cobra.Command) {
	f.maxSize, f.maxDepth = sxp.DefaultMaxBytes, sxp.DefaultMaxDepth
	cmd.Flags().StringArrayVarP(&f.bindings, "namespace", "N", nil,
		"bind `PREFIX=URI`; =URI is the default for elements, and '=*' makes plain names match in any namespace")
	cmd.Flags().Var(bytesFlag[int]{&f.maxSize}, "limit-query", "longest query")
	cmd.Flags().Var(countFlag{&f.maxDepth}, "limit-nesting", "deepest nesting in a query")
}

// parse returns the queries in the order given.
func (f *queryFlags) parse(cmd *cobra.Command) ([]*sxp.Query, error) {
	ns := sxp.Namespaces{}
	for _, binding := range f.bindings {
		prefix, uri, err := queryfile.ParseBinding(binding)
		if err != nil {
			return nil, usageError{err}
		}
		ns[prefix] = uri
	}
	var queries []*sxp.Query
	for _, source := range f.sources {
		if !source.isFile {
			q, err := sxp.Parse(source.text, ns, sxp.MaxBytes(f.maxSize), sxp.MaxDepth(f.maxDepth))
			if err != nil {
				return nil, fmt.Errorf("query %.200q: %w", source.text, err)
			}
			queries = append(queries, q)
			continue
		}
		err := openInput(cmd, source.text, func(r io.Reader) error {
			more, err := queryfile.Read(displayName(source.text), r, ns, sxp.MaxBytes(f.maxSize), sxp.MaxDepth(f.maxDepth))
			queries = append(queries, more...)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return queries, nil
}
