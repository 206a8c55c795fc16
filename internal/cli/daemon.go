package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
	"github.com/spf13/cobra"
)

var log = logging.Logger("twigcast/cli")

// logFlags are the flags of the commands that run a server or a peer.
type logFlags struct{ level, format string }

func (f *logFlags) register(cmd *cobra.Command, level string) {
	cmd.Flags().StringVar(&f.level, "log-level", level, "debug, info, warn or error; GOLOG_LOG_LEVEL sets it by subsystem, libp2p's too")
	cmd.Flags().StringVar(&f.format, "log-format", "text", "text, or json for one object a line")
}

func (f *logFlags) apply(cmd *cobra.Command) error {
	if f.isJSON() {
		config := logging.GetConfig()
		config.Format = logging.JSONOutput
		logging.SetupLogging(config)
	} else if f.format != "text" {
		return usagef("unknown log format %q: use text or json", f.format)
	}
	gologshim.SetDefaultHandler(logging.SlogHandler())
	if os.Getenv("GOLOG_LOG_LEVEL") != "" && !cmd.Flags().Changed("log-level") {
		return nil
	}
	if logging.SetLogLevelRegex("^twigcast/", f.level) != nil {
		return usagef("unknown log level %q: use debug, info, warn or error", f.level)
	}
	return nil
}

// isJSON says that all of standard error must be logs, with no text for people.
func (f *logFlags) isJSON() bool { return f.format == "json" }

func registerNoLocalTrust(cmd *cobra.Command, set *bool) {
	cmd.Flags().BoolVar(set, "no-local-trust", false, "ask HTTP requests from this machine for a token like any others; set it behind a proxy")
}

// untilSignal returns a context that the first interrupt or SIGTERM ends. A
// second one ends the process. Until then, memory is given back after bursts of work.
func untilSignal(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	go returnMemoryWhenIdle(ctx)
	return ctx, stop
}
