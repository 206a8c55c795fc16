package wire

//go:generate protoc --go_out=. --go_opt=paths=source_relative wire.proto

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/internal/overlay/sendorder"
)

// The largest frames, by message; for Push see PushLimit.
const (
	MaxHello   = 8 << 10 // the first Request, which a stranger may send
	MaxRequest = 1 << 20
	MaxUpdate  = 32 << 20
	MaxPull    = 4 << 20
)

// Batch is how many subscriptions a sender puts into one message, pings aside.
const Batch = 1024

// MaxAddrs is how many addresses of a peer count.
const MaxAddrs = 32

// MaxSubscriptions is the most that one peer can hold: a ping must be able to
// list them all.
const MaxSubscriptions = 1_000_000

// ErrMalformed is wrapped by errors about what the other end sent, as opposed
// to failures of the connection.
var ErrMalformed = errors.New("malformed frame")

// Stream is the part of a libp2p stream, or of a net.Conn, that a Conn needs.
type Stream interface {
	io.ReadWriteCloser
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// Conn sends and receives frames: a varint length and a protobuf message. One
// goroutine may read while another writes.
type Conn struct {
	stream Stream
	in     *bufio.Reader
	out    []byte
	// patience bounds how long a write may make no progress.
	patience time.Duration
	sent     *atomic.Int64
	received atomic.Int64

	// At a parent's end of a link: its turns, and how many peers wait for what is queued.
	turns *sendorder.Link
	peers int
	// At a child's end: what to call when a receipt is due, and the bytes read by the last call.
	receiptDue func()
	receipted  int64
}

// NewConn wraps a stream. The bytes that it writes are added to sent.
func NewConn(s Stream, patience time.Duration, sent *atomic.Int64) *Conn {
	c := &Conn{stream: s, patience: patience, sent: sent}
	c.in = bufio.NewReader(countingReader{c})
	return c
}

// TakeTurns has the writes wait for their turns among a host's links. Call it before any.
func (c *Conn) TakeTurns(turns *sendorder.Link) { c.turns = turns }

// OnReceiptDue has the reader call due whenever another piece has come, even in the middle
// of a frame. Call it before any read.
func (c *Conn) OnReceiptDue(due func()) { c.receiptDue = due }

type countingReader struct{ conn *Conn }

func (r countingReader) Read(p []byte) (int, error) {
	c := r.conn
	n, err := c.stream.Read(p)
	total := c.received.Add(int64(n))
	if c.receiptDue != nil && total-c.receipted >= sendorder.Piece {
		c.receipted = total
		c.receiptDue()
	}
	return n, err
}

// Received counts the bytes read so far, including those of a partial frame.
func (c *Conn) Received() int64 { return c.received.Load() }

// Read reads a frame of at most limit bytes, waiting as long as it takes.
func (c *Conn) Read(m proto.Message, limit int) error { return readFrame(c.in, m, limit) }

// ReadWithin is Read with a deadline. After a timeout the Conn is unusable.
func (c *Conn) ReadWithin(m proto.Message, limit int, timeout time.Duration) error {
	if err := c.stream.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	return c.Read(m, limit)
}

// chunk is the unit in which frames are gathered and buffers grow.
const chunk = 64 << 10

// readFrame reads one frame. Memory follows the bytes that arrive, not the
// length that the sender claims.
func readFrame(r *bufio.Reader, m proto.Message, limit int) error {
	var length uint64
	for shift := 0; ; shift += 7 {
		b, err := r.ReadByte()
		if err != nil {
			return err
		}
		if length |= uint64(b&0x7f) << shift; length > uint64(limit) || shift > 28 {
			return fmt.Errorf("%w: longer than %d bytes", ErrMalformed, limit)
		}
		if b < 0x80 {
			break
		}
	}
	var data []byte
	for have := 0; have < int(length); have = len(data) {
		step := min(int(length)-have, max(have, chunk))
		data = slices.Grow(data, step)[:have+step]
		if _, err := io.ReadFull(r, data[have:]); err != nil {
			return err
		}
	}
	if err := proto.Unmarshal(data, m); err != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return nil
}

// Queue adds a frame to those that the next Flush sends, so that small frames
// share a packet. It flushes by itself when they are many.
func (c *Conn) Queue(m proto.Message) (err error) {
	c.out = binary.AppendUvarint(c.out, uint64(proto.Size(m)))
	if c.out, err = (proto.MarshalOptions{Deterministic: true, UseCachedSize: true}).MarshalAppend(c.out, m); err != nil {
		return err
	}
	if len(c.out) < chunk {
		return nil
	}
	return c.Flush()
}

// Flush sends the queued frames.
func (c *Conn) Flush() error {
	left := len(c.out)
	for piece := range slices.Chunk(c.out, sendorder.Piece) {
		if c.turns != nil {
			if err := c.turns.AwaitTurn(left, c.peers); err != nil {
				return err
			}
		}
		left -= len(piece)
		if err := c.stream.SetWriteDeadline(time.Now().Add(c.patience)); err != nil {
			return err
		}
		c.sent.Add(int64(len(piece)))
		if _, err := c.stream.Write(piece); err != nil {
			return err
		}
	}
	if c.out = c.out[:0]; cap(c.out) > chunk {
		c.out = nil
	}
	return nil
}

// Write sends one frame at once.
func (c *Conn) Write(m proto.Message) error {
	if err := c.Queue(m); err != nil {
		return err
	}
	return c.Flush()
}

// WriteAll sends some frames at once.
func WriteAll[M proto.Message](c *Conn, frames []M) error {
	for _, m := range frames {
		if err := c.Queue(m); err != nil {
			return err
		}
	}
	return c.Flush()
}

// Abort ends the stream at once, and with it any read or write under way.
func (c *Conn) Abort() {
	if s, ok := c.stream.(interface{ Reset() error }); ok {
		_ = s.Reset() // fails only when the stream has ended already
		return
	}
	c.stream.Close()
}
