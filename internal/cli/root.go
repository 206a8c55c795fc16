// Package cli is the twigcast command line. Each command has a file of its own.
package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const (
	exitFailed  = 1
	exitUsage   = 2
	exitNoMatch = 3
)

func commands() []*cobra.Command {
	return []*cobra.Command{
		withHugePages(compressCommand()),
		withHugePages(decompressCommand()),
		withHugePages(fragmentCommand()),
		withHugePages(inspectCommand()),
		withHugePages(queryCommand()),
		configurable(watchCommand()),
		coversCommand(),
		explainCommand(),
		configurable(serverCommand()),
		configurable(publishCommand()),
		configurable(sourceCommand()),
		configurable(schemaCommand()),
		configurable(statusCommand()),
		configurable(peerCommand()),
		configurable(accessCommand()),
		configurable(channelsCommand()),
		configurable(documentsCommand()),
		configurable(subscriptionsCommand()),
		configurable(peersCommand()),
		configurable(treeCommand()),
		configurable(backupCommand()),
		configurable(restoreCommand()),
		configurable(checkCommand()),
		configurable(migrateCommand()),
		xqueryCommand(),
		archiveCommand(),
		demoCommand(),
		generateCommand(),
		simCommand(),
		versionCommand(),
	}
}

// commandsFor returns the commands that a command line can reach. Scripts run query
// once a file, and setting up the others' flags would add a twentieth to a short run.
func commandsFor(args []string) []*cobra.Command {
	if len(args) > 0 && args[0] == "query" {
		return []*cobra.Command{withHugePages(queryCommand())}
	}
	return commands()
}

// usageError is a mistake in the command line, as opposed to its input.
type usageError struct{ error }

func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// errReported fails a command that has already printed its errors.
var errReported = errors.New("errors were reported")

// errNoMatch ends a command that was asked to tell by its status that nothing matched.
var errNoMatch = errors.New("nothing matched")

// Main runs one command and returns its exit status.
func Main(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:           "twigcast",
		Short:         "Publish XML once; each subscriber gets what its XPath selects",
		Example:       "  twigcast demo\n  twigcast query -e '//item/title' --format text feed.xml",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(commandsFor(args)...)
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.InitDefaultCompletionCmd(args...)
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.Example = "  source <(twigcast completion bash)"
	}

	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Args = func(_ *cobra.Command, topic []string) error {
			_, _, err := root.Find(topic)
			return err
		}
	}

	// Whatever cobra refuses before a command's own code starts is wrong usage.
	started := false
	markStart(root, &started)
	cmd, err := root.ExecuteC()
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errReported):
		return exitFailed
	case errors.Is(err, errNoMatch):
		return exitNoMatch
	}
	if !started {
		err = cmp.Or(mistypedSubcommand(cmd), err)
	}
	report(cmd, err)
	if !started || errors.As(err, new(usageError)) {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitFailed
}

// mistypedSubcommand returns an error if a word stands where a command expects the
// name of a subcommand. Cobra would first refuse that subcommand's flags as unknown.
func mistypedSubcommand(cmd *cobra.Command) error {
	words := cmd.Flags().Args()
	if !cmd.HasSubCommands() || len(words) == 0 || cmd.Runnable() && cmd.ValidateArgs(words) == nil {
		return nil
	}
	cmd.SuggestionsMinimumDistance = 2
	names := cmd.SuggestionsFor(words[0])
	if len(names) == 0 && cmd.Runnable() {
		return cmd.ValidateArgs(words) // which may know what was meant
	} else if len(names) == 0 {
		return fmt.Errorf("unknown command %q for %q", words[0], cmd.CommandPath())
	}
	return fmt.Errorf("unknown command %q for %q; did you mean %s?", words[0], cmd.CommandPath(), strings.Join(names, " or "))
}

func markStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		markStart(sub, started)
	}
}

// report prints an error on standard error.
func report(cmd *cobra.Command, err error) {
	fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: %s\n", explainError(err))
}

// explainError says what a flag's value must be, where its error names a function of strconv.
func explainError(err error) string {
	flag, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return err.Error()
	}
	number, ok := errors.AsType[*strconv.NumError](flag)
	if !ok {
		return err.Error()
	}
	cause := "it must be " + map[string]string{
		"ParseBool":  "true or false",
		"ParseFloat": "a number",
		"ParseInt":   "a whole number",
		"ParseUint":  "a whole number, 0 or more",
	}[number.Func]
	if errors.Is(number, strconv.ErrRange) {
		cause = "the number is out of range"
	}
	return strings.Replace(err.Error(), number.Error(), cause, 1)
}
