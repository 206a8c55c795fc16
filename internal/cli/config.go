package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// commandLineOnly marks a flag whose value is for one run.
const commandLineOnly = "command-line-only"

// configurable lets a command, or each of its subcommands, take its flags from
// the environment and from a file. The command line outranks the environment,
// and that the file.
func configurable(cmd *cobra.Command) *cobra.Command {
	var file string
	cmd.PersistentFlags().StringVar(&file, "config", "", "a TOML `FILE` of flags; each may also be a variable, such as TWIGCAST_DATA")
	cmd.PersistentPreRunE = func(running *cobra.Command, _ []string) error {
		if err := applyEnvironment(running.Flags()); err != nil || file == "" {
			return err
		}
		if err := applyConfig(running, cmd, file); err != nil {
			return fmt.Errorf("%s: %w", displayName(file), err)
		}
		return nil
	}
	return cmd
}

// applyEnvironment takes a line of a variable for each use of a repeatable flag.
func applyEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := "TWIGCAST_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if f.Changed || f.Name == "help" || f.Annotations[commandLineOnly] != nil {
			return
		}
		for line := range strings.Lines(os.Getenv(name)) {
			if bad := flags.Set(f.Name, strings.TrimRight(line, "\r\n")); bad != nil {
				err = fmt.Errorf("%s: %w", name, bad)
			}
		}
	})
	return err
}

// settings is a TOML table, whose values are text, numbers, booleans, lists of
// those, or a command's own table.
type settings = map[string]any

// settingsKey finds the file's content in a command's context. The file may be a
// pipe, which cannot be read twice.
type settingsKey struct{}

func parseSettings(data []byte) (all settings, err error) {
	err = toml.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &all)
	if at, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, column := at.Position()
		err = fmt.Errorf("line %d, column %d: %w", line, column, err)
	}
	return all, err
}

// applyConfig applies the table named after the command, and then the keys at
// the top, which serve every command that has such a flag.
func applyConfig(running, top *cobra.Command, file string) error {
	data, err := os.ReadFile(file)
	if err != nil {
		return errors.Unwrap(err)
	}
	running.SetContext(context.WithValue(running.Context(), settingsKey{}, data))
	all, err := parseSettings(data)
	if err != nil {
		return err
	}
	if _, isList := all[sourceTables].([]any); isList {
		delete(all, sourceTables) // a server reads them by itself
	}
	own, _ := all[top.Name()].(settings)
	for _, key := range slices.Sorted(maps.Keys(own)) {
		if !anyHasFlag(top, key) {
			return fmt.Errorf("%s has no flag --%s", top.CommandPath(), key)
		} else if err := applySetting(running.Flags(), key, own); err != nil {
			return err
		}
	}
	for _, key := range slices.Sorted(maps.Keys(all)) {
		if _, isTable := all[key].(settings); isTable {
			if !slices.ContainsFunc(top.Root().Commands(), func(c *cobra.Command) bool { return c.Name() == key }) {
				return fmt.Errorf("[%s] is not a command", key)
			}
		} else if !anyHasFlag(top.Root(), key) {
			return fmt.Errorf("no command has a flag --%s", key)
		} else if err := applySetting(running.Flags(), key, all); err != nil {
			return err
		}
	}
	return nil
}

func anyHasFlag(cmd *cobra.Command, name string) bool {
	return cmd.Flag(name) != nil || slices.ContainsFunc(cmd.Commands(), func(sub *cobra.Command) bool { return anyHasFlag(sub, name) })
}

func applySetting(flags *pflag.FlagSet, key string, table settings) error {
	if f := flags.Lookup(key); f == nil || f.Changed || f.Annotations[commandLineOnly] != nil {
		return nil
	}
	values, isList := table[key].([]any)
	if !isList {
		values = append(values, table[key])
	}
	for _, value := range values {
		switch value.(type) {
		case string, int64, float64, bool:
			if err := flags.Set(key, fmt.Sprint(value)); err != nil {
				return err
			}
		default:
			return fmt.Errorf("%s must be text, a number, true, false, or a list of those", key)
		}
	}
	return nil
}
