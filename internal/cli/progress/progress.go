// Package progress draws a bar on a terminal while long work goes on.
package progress

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/mattn/go-isatty"
)

const (
	delay = 400 * time.Millisecond // work that ends sooner shows nothing
	every = 100 * time.Millisecond
	width = 30
)

// IsTerminal reports whether w is a terminal.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && isatty.IsTerminal(file.Fd())
}

// Show draws how much is done, from 0 to 1, until that reaches 1 or stop is
// called, and then wipes the line. It does nothing unless w is a terminal.
func Show(w io.Writer, label string, done func() float64) (stop func()) {
	if !IsTerminal(w) {
		return func() {}
	}
	stopped := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() { draw(w, label, done, stopped) })
	return func() {
		close(stopped)
		drawing.Wait()
	}
}

func draw(w io.Writer, label string, done func() float64, stopped <-chan struct{}) {
	for wait := delay; ; wait = every {
		select {
		case <-stopped:
			return
		case <-time.After(wait):
		}
		share := max(0, done())
		if share >= 1 {
			return
		}
		if wait == delay {
			defer fmt.Fprint(w, "\r\x1b[K")
		}
		filled := int(share * width)
		// The cursor goes back to the start, so that other output replaces the bar.
		fmt.Fprintf(w, "\r%.40s [%s%s] %3.0f%%\x1b[K\r", label, strings.Repeat("#", filled), strings.Repeat(" ", width-filled), 100*share)
	}
}
