package cli

import (
	"encoding/json"
	"io"
	"math"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/paper"
	"github.com/twigcast/twigcast/internal/cli/progress"
)

func paperCommand() *cobra.Command {
	var out simOutput
	options := paper.Options{}
	cmd := &cobra.Command{
		Use:     "paper",
		Short:   "Rerun the experiments of Zhou et al., Figures 10 to 13 and 16 to 18",
		Example: "  twigcast sim paper --report paper.html",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := out.check(); err != nil {
				return err
			}
			if !(options.Scale >= 0.01 && options.Scale <= 100) {
				return usagef("--scale lies between 0.01 and 100")
			}
			report, stop := showSimProgress(cmd)
			options.Progress = report
			outcome, err := paper.Run(cmd.Context(), options)
			if stop(); err != nil {
				return err
			}
			return out.write(cmd, outcome)
		},
	}
	cmd.Flags().Uint64Var(&options.Seed, "seed", 1, "the seed")
	cmd.Flags().Float64Var(&options.Scale, "scale", 1, "multiply the paper's document sizes and query counts by this")
	out.register(cmd)
	return cmd
}

// simOutput is the forms in which a simulation or an experiment is reported.
type simOutput struct {
	json, csv bool
	page      string
}

type simReport interface {
	WriteTable(io.Writer) error
	WriteCSV(io.Writer) error
	WriteHTML(io.Writer) error
}

func (o *simOutput) register(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&o.json, "json", false, "print JSON")
	cmd.Flags().BoolVar(&o.csv, "csv", false, "print CSV")
	cmd.Flags().StringVar(&o.page, "report", "", "also write a page with plots to `OUT.html`")
}

func (o *simOutput) check() error {
	if o.json && o.csv {
		return usagef("give --json or --csv, not both")
	}
	return nil
}

// write prints first, so that a page that cannot be written loses no result.
func (o *simOutput) write(cmd *cobra.Command, report simReport) (err error) {
	switch out := cmd.OutOrStdout(); {
	case o.page == "-":
	case o.json:
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		err = encoder.Encode(report)
	case o.csv:
		err = report.WriteCSV(out)
	default:
		err = report.WriteTable(out)
	}
	if err != nil || o.page == "" {
		return err
	}
	return withOutput(cmd, o.page, report.WriteHTML)
}

// showSimProgress returns what a simulation reports its progress to.
func showSimProgress(cmd *cobra.Command) (report func(done float64), stop func()) {
	var done atomic.Uint64
	stop = progress.Show(cmd.ErrOrStderr(), "simulating", func() float64 { return math.Float64frombits(done.Load()) })
	return func(share float64) { done.Store(math.Float64bits(share)) }, stop
}
