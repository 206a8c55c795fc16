package cli

import (
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/cli/progress"
	"github.com/twigcast/twigcast/internal/service/backup"
)

// download saves an answer's body as a file with some permissions.
func (f *apiFlags) download(cmd *cobra.Command, path, name string, mode fs.FileMode) error {
	return withOutputMode(cmd, name, mode, func(w io.Writer) error { return f.call(cmd, http.MethodGet, path, nil, w) })
}

// backupHead keeps the start of a backup that is written to it.
type backupHead []byte

func (h *backupHead) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), backup.HeadBytes-len(*h))]...)
	return len(p), nil
}

// warn names the documents that the backup lacks.
func (h backupHead) warn(cmd *cobra.Command) {
	for _, loss := range backup.Losses(h) {
		printable := strings.Map(func(r rune) rune {
			if unicode.IsControl(r) {
				return unicode.ReplacementChar
			}
			return r
		}, loss)
		fmt.Fprintln(cmd.ErrOrStderr(), "twigcast: warning: not in the backup:", printable)
	}
}

func backupCommand() *cobra.Command {
	var remote apiFlags
	out := "-"
	cmd := &cobra.Command{
		Use:   "backup [-o FILE]",
		Short: "Save a running server's data folder as one file",
		Long: `Save a running server's data folder, as it is at one moment, as one file.

The file holds the server's key and admin token, so keep it as safe as the folder.
Every document is checked. One that is damaged is named, and the rest are saved.

A server in a cluster copies all that is in JetStream into the file, channel by
channel. That restores as a server on its own, which 'migrate' makes a cluster again.`,
		Example: "  twigcast backup --data feed -o feed.backup",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if out == "-" && progress.IsTerminal(cmd.OutOrStdout()) {
				return usagef("name the file with -o")
			}
			var head backupHead
			err := withOutputMode(cmd, out, 0o600, func(w io.Writer) error {
				return remote.call(cmd, http.MethodGet, "/v1/backup", nil, io.MultiWriter(w, &head))
			})
			if err == nil {
				head.warn(cmd)
			}
			return err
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
			var head backupHead
			err := withInput(cmd, args[0], func(r io.Reader) error { return backup.Restore(io.TeeReader(r, &head), data) })
			if err == nil {
				head.warn(cmd)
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
