package cli

import (
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/twigcast/twigcast/internal/test/manual"
)

func eachCommand(all []*cobra.Command, visit func(*cobra.Command)) {
	for _, cmd := range all {
		visit(cmd)
		eachCommand(cmd.Commands(), visit)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	eachCommand(commands(), func(cmd *cobra.Command) {
		if cmd.Short == "" || !strings.Contains(cmd.Example, "twigcast "+cmd.CommandPath()) {
			t.Errorf("%s has the summary %q and the example %q", cmd.CommandPath(), cmd.Short, cmd.Example)
		}
	})
}

func TestBadNumberInAFlagIsExplained(t *testing.T) {
	for args, want := range map[string]string{
		"server --retain-count -1":                   `"--retain-count" flag: it must be a whole number, 0 or more`,
		"server --retain-count 99999999999999999999": `"--retain-count" flag: the number is out of range`,
		"peer --max-children many":                   `"--max-children" flag: it must be a whole number`,
		"generate queries --predicate half":          `"--predicate" flag: it must be a number`,
		"server --open=perhaps":                      `"--open" flag: it must be true or false`,
	} {
		var stderr strings.Builder
		if status := Main(strings.Fields(args), nil, &stderr, &stderr); status != exitUsage || !strings.Contains(stderr.String(), want+"\n") {
			t.Errorf("%s: status %d, %s", args, status, &stderr)
		}
	}
}

func TestEveryDurationMayBeInDays(t *testing.T) {
	durations := 0
	eachCommand(commands(), func(cmd *cobra.Command) {
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if !strings.EqualFold(f.Value.Type(), "duration") {
				return
			}
			if durations++; f.Value.Set("2d") != nil {
				t.Errorf("%s --%s refuses 2d", cmd.CommandPath(), f.Name)
			}
		})
	})
	if durations == 0 {
		t.Error("no flag takes a duration")
	}
}

func TestManualNamesOnlyWhatExists(t *testing.T) {
	top := &cobra.Command{}
	top.AddCommand(commands()...)
	top.InitDefaultHelpFlag()
	// A command line of ours, or code in a sentence that starts with a flag.
	ours := regexp.MustCompile("(?m)(?:^|[ `(])twigcast [a-z][^`|\n]*|`--[^`\n]*`")
	flags := regexp.MustCompile("[ `]--([a-z][a-z0-9-]*)")
	for _, name := range manual.All(t) {
		page := manual.Read(t, name)
		text := page.Prose
		for _, block := range page.Blocks {
			text += strings.ReplaceAll(block.Text, "\\\n", "")
		}
		for _, flag := range flags.FindAllStringSubmatch(strings.Join(ours.FindAllString(text, -1), "\n"), -1) {
			if !anyHasFlag(top, flag[1]) {
				t.Errorf("%s: no command has --%s", name, flag[1])
			}
		}
	}
}
