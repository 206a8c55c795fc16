package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/sxp"
)

// schemaFlags are the flags of every command that can use a schema file.
type schemaFlags struct {
	file, root         string
	catalogs, mappings []string
	schema             *sxp.Schema // once loaded, if there is a file
}

func (f *schemaFlags) register(cmd *cobra.Command, use string) {
	cmd.Flags().StringVar(&f.file, "schema", "", "a DTD, XSD or bundle `FILE`; "+use)
	f.registerReading(cmd)
}

func (f *schemaFlags) registerReading(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.root, "root", "", "the `NAME` of the root element, where the schema leaves a choice")
	cmd.Flags().StringArrayVar(&f.catalogs, "xml-catalog", nil, "an XML catalog `FILE` that names local copies of what the schema imports; may be repeated")
	cmd.Flags().StringArrayVar(&f.mappings, "schema-map", nil, "`URL=PATH` names a local copy of a file that the schema imports, or of a folder; may be repeated")
}

// load reads the schema, and returns its bundle.
func (f *schemaFlags) load(cmd *cobra.Command) (*schema.Bundle, error) {
	if f.file == "" && (f.root != "" || cmd.Flag("schema") == nil) {
		return nil, usagef("name the schema's file")
	} else if f.file == "" {
		return nil, nil
	}
	mapping, err := f.mapping()
	if err != nil {
		return nil, err
	}
	bundle, err := mapping.Gather(f.file, f.root)
	if err == nil {
		f.schema, err = sxp.ParseSchema(bundle.Encode())
	}
	if err != nil {
		return nil, err
	}
	for _, space := range f.schema.Model().Missing {
		fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: the namespace %.200q is imported from no local file, so what is in it is not checked; --schema-map or --xml-catalog can name a copy\n", space)
	}
	return bundle, nil
}

func (f *schemaFlags) mapping() (*schema.Mapping, error) {
	mapping := &schema.Mapping{}
	for _, given := range f.mappings {
		i := strings.LastIndex(given, "=") // a URL may have one too
		if i < 1 || i == len(given)-1 {
			return nil, usagef("--schema-map takes URL=PATH, not %q", given)
		} else if err := mapping.Add(given[:i], given[i+1:]); err != nil {
			return nil, err
		}
	}
	for _, file := range f.catalogs {
		if err := mapping.AddCatalog(file); err != nil {
			return nil, err
		}
	}
	return mapping, nil
}

// rewrite puts the rewritten queries in their places, and tells of those that can
// never match.
func (f *schemaFlags) rewrite(cmd *cobra.Command, queries []*sxp.Query) (never map[int]bool) {
	never = map[int]bool{}
	for i := 0; i < len(queries) && f.schema != nil; i++ {
		var why string
		if queries[i], why = f.schema.Rewrite(queries[i]); why != "" {
			never[i] = true
			fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: query %d %.200q can never match: %s\n", i, queries[i], why)
		}
	}
	return never
}

// checked has use read a document only after it has been found valid.
func (f *schemaFlags) checked(o codec.Options, use func(io.Reader) error) func(io.Reader) error {
	if f.schema == nil {
		return use
	}
	if o.Recover != nil {
		o.Recover = func(codec.Mend) {} // they are reported on the second reading
	}
	return func(r io.Reader) error {
		var input spool.Spool
		defer input.Close()
		r, rewind := input.Rewindable(r)
		err := validate.Input(f.schema.Model(), r, o, rewind)
		if v, ok := errors.AsType[*validate.Violation](err); ok && v.Line > 0 {
			return &codec.SyntaxError{Line: v.Line, Column: v.Column, Cause: v.Describe()}
		} else if err != nil {
			return err
		} else if r, err = rewind(); err != nil {
			return err
		}
		return use(r)
	}
}
