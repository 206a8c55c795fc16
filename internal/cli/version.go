package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
)

// releaseVersion is set by the linker in a release.
var releaseVersion string

func version() string {
	if info, ok := debug.ReadBuildInfo(); releaseVersion == "" && ok {
		return info.Main.Version
	}
	return releaseVersion
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  twigcast version",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "twigcast %s (%s, %s/%s, .twc format %d)\n",
				version(), runtime.Version(), runtime.GOOS, runtime.GOARCH, codec.LatestVersion)
			return err
		},
	}
}
