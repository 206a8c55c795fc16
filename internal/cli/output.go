package cli

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"
)

// withOutput writes to standard output for "-". A file is written under a hidden
// name and renamed at the end, so a failed or interrupted command leaves nothing
// half-written and spares an older file of that name.
func withOutput(cmd *cobra.Command, name string, write func(io.Writer) error) error {
	return withOutputMode(cmd, name, 0o666, write)
}

// withOutputMode gives the file no more than some permissions.
func withOutputMode(cmd *cobra.Command, name string, mode fs.FileMode, write func(io.Writer) error) error {
	if name == "-" {
		return write(cmd.OutOrStdout())
	}
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	}
	old, err := os.Stat(name)
	if err == nil && !old.Mode().IsRegular() { // a device or a pipe cannot be replaced
		file, err := os.OpenFile(name, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	}
	if err == nil {
		mode &= old.Mode().Perm()
	}
	draft := filepath.Join(filepath.Dir(name), ".twigcast-"+rand.Text())
	defer removeOnSignal(draft)()
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", displayName(name), errors.Unwrap(err))
	}
	if err = errors.Join(write(file), file.Close()); err == nil {
		err = os.Rename(draft, name)
	}
	if err != nil {
		_ = os.Remove(draft) // the first error is the one to report
	}
	return err
}

// removeOnSignal deletes a file and exits if the user interrupts before stop.
func removeOnSignal(name string) (stop func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		if _, ok := <-signals; ok {
			_ = os.Remove(name) // it may not exist yet
			os.Exit(exitFailed)
		}
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
	}
}
