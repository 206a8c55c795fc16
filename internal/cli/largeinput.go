package cli

import (
	"os"
	"runtime/debug"
	"slices"
	"sync"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/hugepages"
)

// largeInput is about the size of input from which huge pages save more time than
// it takes to get them.
const largeInput = 128 << 10

// withHugePages has a command that works through files ask for huge pages, unless
// its input is known to be small.
func withHugePages(cmd *cobra.Command) *cobra.Command {
	cmd.PreRun = func(cmd *cobra.Command, args []string) {
		if inputSize(cmd, args) >= largeInput {
			expandHugePages()
		}
	}
	return cmd
}

var expandHugePages = sync.OnceFunc(func() {
	// Otherwise the allocation would start one more collection.
	percent := debug.SetGCPercent(-1)
	hugepages.Expand()
	debug.SetGCPercent(percent)
})

// inputSize adds up the files that a command names, as far as largeInput. It takes a
// folder or a pipe to be large.
func inputSize(cmd *cobra.Command, args []string) (size int64) {
	var inputs []os.FileInfo
	for _, name := range args[:min(len(args), 100)] {
		if info, err := os.Stat(name); err == nil { // an argument may also be a query or a URL
			inputs = append(inputs, info)
		}
	}
	if stdin, ok := cmd.InOrStdin().(*os.File); ok && (len(inputs) == 0 || slices.Contains(args, "-")) {
		if info, err := stdin.Stat(); err == nil {
			inputs = append(inputs, info)
		}
	}
	for _, info := range inputs {
		if !info.Mode().IsRegular() {
			return largeInput
		}
		size += info.Size()
	}
	if len(args) > 100 || cmd.Flags().Changed("file") { // a file of queries
		return largeInput
	}
	return size
}
