package cli

import (
	"fmt"
	"io"
	"io/fs"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/progress"
	"github.com/twigcast/twigcast/internal/service/backup"
)

// download saves an answer's body as a file with some permissions.
func (f *apiFlags) download(cmd *cobra.Command, path, name string, mode fs.FileMode) error {
	return withOutputMode(cmd, name, mode, func(w io.Writer) error { return f.call(cmd, http.MethodGet, path, nil, w) })
}

func backupCommand() *cobra.Command {
	var remote apiFlags
	out := "-"
	cmd := &cobra.Command{
		Use:   "backup [-o FILE]",
		Short: "Save a running server's data folder as one file",
		Long: `Save a running server's data folder, as it is at one moment, as one file.

The file holds the server's key and admin token, so keep it as safe as the folder.

A server in a cluster copies all that is in JetStream into the file, channel by
channel. That restores as a server on its own, which 'migrate' makes a cluster again.`,
		Example: "  twigcast backup --data feed -o feed.backup",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if out == "-" && progress.IsTerminal(cmd.OutOrStdout()) {
				return usagef("name the file with -o")
			}
			return remote.download(cmd, "/v1/backup", out, 0o600)
		},
	}
	remote.register(cmd)
	cmd.Flags().StringVarP(&out, "output", "o", out, "the file to write")
	return cmd
}

func restoreCommand() *cobra.Command {
	var data string
	cmd := &cobra.Command{
		Use:     "restore [--data DIR] FILE",
		Short:   "Make a server's data folder from a backup",
		Example: "  twigcast restore --data feed feed.backup",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			err := withInput(cmd, args[0], func(r io.Reader) error { return backup.Restore(r, data) })
			if err == nil {
				fmt.Fprintln(cmd.ErrOrStderr(), "Restored. Documents published since the backup are gone, and their numbers will be used again:\n"+
					"publish them again in order before anything new, or a peer that had them will skip as many new ones.\n"+
					"Grants that were revoked since are valid again: check 'twigcast access list'.")
			}
			return err
		},
	}
	cmd.Flags().StringVar(&data, "data", defaultData, "the `DIR` to make; it must be absent or empty")
	return cmd
}
