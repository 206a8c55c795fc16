package xmlscan

import "io"

const (
	// readAheadFrom is the size of file from which a second processor reads it, and
	// unzips and decodes it if need be, while the first scans.
	readAheadFrom = 2 << 20
	// Waking another goroutine takes about as long as scanning a chunk, so the two
	// exchange larger buffers.
	readAheadBuffer  = 4 * maxChunk
	readAheadBuffers = 3
)

// A readAhead reads on a goroutine of its own. It is only for files, since stopping it
// waits for a read to end.
type readAhead struct {
	filled  chan filledBuffer
	emptied chan []byte
	current filledBuffer
	taken   int // of current
}

type filledBuffer struct {
	data []byte
	err  error // what ended the reading after data
}

func startReadAhead(r io.Reader) *readAhead {
	a := &readAhead{filled: make(chan filledBuffer, readAheadBuffers), emptied: make(chan []byte, readAheadBuffers)}
	for range readAheadBuffers {
		a.emptied <- make([]byte, readAheadBuffer)
	}
	go func() {
		defer close(a.filled)
		for buffer := range a.emptied {
			n, err := readFull(r, buffer)
			if a.filled <- (filledBuffer{buffer[:n], err}); err != nil {
				return
			}
		}
	}()
	return a
}

// next returns up to size bytes, which last until the next call. An error comes with
// the last of them.
func (a *readAhead) next(size int) ([]byte, error) {
	if a.taken == len(a.current.data) && a.current.err == nil {
		if a.current.data != nil {
			a.emptied <- a.current.data
		}
		a.current, a.taken = <-a.filled, 0
	}
	rest := a.current.data[a.taken:]
	if len(rest) > size {
		a.taken += size
		return rest[:size], nil
	}
	a.taken += len(rest)
	return rest, a.current.err
}

// stop returns once the reader is no longer in use.
func (a *readAhead) stop() {
	close(a.emptied)
	for range a.filled { //nolint:revive // waits for the goroutine to close it
	}
}
