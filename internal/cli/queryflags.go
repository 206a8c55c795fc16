package cli

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/query/queryfile"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sxp"
)

var errNoQuery = errors.New("the query file has no query")

// queryFlags are the flags of every command that takes queries.
type queryFlags struct {
	sources             []querySource // in the order given
	bindings, variables []string
	maxSize, maxDepth   int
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
	cmd.Flags().StringArrayVar(&f.variables, "var", nil, "bind $NAME to a string, as `NAME=VALUE`; may be repeated")
	cmd.Flags().Var(bytesFlag[int]{&f.maxSize}, "limit-query", "longest query")
	cmd.Flags().Var(countFlag{&f.maxDepth}, "limit-nesting", "deepest nesting in a query")
}

// bound returns the namespaces and variables that the flags bind.
func (f *queryFlags) bound() (sxp.Namespaces, map[string]string, error) {
	ns := sxp.Namespaces{}
	for _, binding := range f.bindings {
		prefix, uri, err := queryfile.ParseBinding(binding)
		if err != nil {
			return nil, nil, usageError{err}
		}
		ns[prefix] = uri
	}
	variables, err := queryfile.ParseVariables(f.variables)
	if err != nil {
		return nil, nil, usageError{err}
	}
	return ns, variables, nil
}

// parseOne parses an XPath that came with some other flag. An error quotes it with
// its variables' values, since that is the text in which positions count.
func (f *queryFlags) parseOne(text string) (*sxp.Query, error) {
	ns, variables, err := f.bound()
	if err != nil {
		return nil, err
	}
	text = xpath.Bind(text, variables, f.maxSize)
	q, err := sxp.Parse(text, ns, sxp.MaxBytes(f.maxSize), sxp.MaxDepth(f.maxDepth))
	if err != nil {
		return nil, fmt.Errorf("query %.200q: %w", text, err)
	}
	return q, nil
}

// areFew reports whether the queries are known to be short, without parsing them.
func (f *queryFlags) areFew() bool {
	const short = 4 << 10
	var size int64
	for _, source := range f.sources {
		if !source.isFile {
			size += int64(len(source.text))
			continue
		}
		info, err := os.Stat(source.text)
		if err != nil || !info.Mode().IsRegular() {
			return false
		}
		size += info.Size()
	}
	return size <= short
}

// parse returns the queries in the order given.
func (f *queryFlags) parse(cmd *cobra.Command) ([]*sxp.Query, error) {
	ns, variables, err := f.bound()
	if err != nil {
		return nil, err
	}
	var queries []*sxp.Query
	for _, source := range f.sources {
		if !source.isFile {
			q, err := f.parseOne(source.text)
			if err != nil {
				return nil, err
			}
			queries = append(queries, q)
			continue
		}
		err := openInput(cmd, source.text, func(r io.Reader) error {
			more, err := queryfile.Read(displayName(source.text), r, ns, variables, sxp.MaxBytes(f.maxSize), sxp.MaxDepth(f.maxDepth))
			queries = append(queries, more...)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return queries, nil
}

// maxHints keeps a file of queries with one mistake from filling the screen.
const maxHints = 3

// queryWarnings returns lines about the first few queries and fields that have a
// comparison that can never hold.
func queryWarnings(queries []*sxp.Query, computed []fields.Field) (lines []string) {
	check := func(q *sxp.Query) {
		if len(lines) >= maxHints {
			return
		}
		if warning := xpath.Warning(q.String(), q.Syntax); warning != "" {
			lines = append(lines, fmt.Sprintf("warning: %.200q: %s", q, warning))
		}
	}
	for _, q := range queries {
		check(q)
	}
	for _, f := range computed {
		check(f.Query)
	}
	return lines
}
