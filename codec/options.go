package codec

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// Level trades the time of packing for size. Every level unpacks alike.
type Level uint8

// The levels. Best is slow to unpack as well as to pack, and suits archives.
const (
	Default Level = iota
	Fast
	Best
)

// ParseLevel reads "fast", "default" or "best".
func ParseLevel(name string) (Level, error) {
	switch name {
	case "default":
		return Default, nil
	case "fast":
		return Fast, nil
	case "best":
		return Best, nil
	}
	return 0, fmt.Errorf("unknown level %q: use fast, default or best", name)
}

// Limits bound what one document may cost. A zero field takes its default.
type Limits struct {
	Size      int64 // bytes of XML, after unzipping
	Node      int   // bytes of one tag, text or comment, to within 256 KiB
	Depth     int   // nesting of elements
	Paths     int   // distinct paths
	Expansion int64 // bytes that entities may add, beyond 8 for each byte read
}

// DefaultLimits returns the limits that zero fields stand for.
func DefaultLimits() Limits {
	return Limits{Size: 16 << 30, Node: 256 << 20, Depth: 1024, Paths: 1_000_000, Expansion: 16 << 20}
}

// The most that two limits can be raised to. Offsets within a block have 32 bits,
// and an interval's digits, at most ten a level, must fit apd's exponent.
const (
	MaxNodeLimit  = 1 << 30
	MaxDepthLimit = 10_000
)

func (l Limits) complete() Limits {
	d := DefaultLimits()
	return Limits{
		Size:      cmp.Or(l.Size, d.Size),
		Node:      min(cmp.Or(l.Node, d.Node), MaxNodeLimit),
		Depth:     min(cmp.Or(l.Depth, d.Depth), MaxDepthLimit),
		Paths:     cmp.Or(l.Paths, d.Paths),
		Expansion: cmp.Or(l.Expansion, d.Expansion),
	}
}

// Options configure reading and writing. The zero value is ready to use.
type Options struct {
	Level  Level
	Limits Limits
	// BlockSize is about how much XML goes into a block: 4 MiB, or less if set.
	BlockSize int
	// Recover, when set, has common faults mended and not refused, and is told
	// of each: a bare ampersand, an undeclared entity, a control character, a
	// stray byte, text before or after the root element, an undeclared prefix.
	Recover func(Mend)
	// Cutting, when its MaxSize is set, has Compress cut the document into fragments.
	Cutting Cutting
	// Version1 has Compress keep to version 1 of the format, which every release
	// reads. Otherwise a file has [LatestVersion] if that makes it much smaller.
	Version1 bool
	// Sift, when set, is shown each fragment of a cut file in turn. Those for
	// which it reports false are not opened, and the document is read without them.
	Sift func(*Fragment) (bool, error)
	// Keep, when set, lets XML be read without the nodes that are not needed, which saves
	// time and memory. It is asked once about each distinct path whether its nodes are
	// needed. Paths are numbered from 1 in the order of asking, which is what Parent
	// refers to; Depth, Count and Children are not set. The document has the needed nodes
	// and their ancestors, the first element and attribute of every path, and perhaps
	// other nodes, whose content may be incomplete. A .twc file is read whole.
	Keep func(Path) bool
}

// A SyntaxError is the place and cause of refusing XML. Lines and columns count
// from 1, columns in characters.
type SyntaxError struct {
	Line, Column int
	Cause        string
	Mendable     bool // Options.Recover would have let it pass
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Cause)
}

// A Mend is a fault that was mended. Its cause ends with what was done.
type Mend SyntaxError

// ErrCorrupt is wrapped by every error about compressed data that was cut,
// altered or never valid.
var ErrCorrupt = errors.New("damaged compressed data")

func corruptf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrCorrupt, fmt.Sprintf(format, args...))
}

func errNodeLimit(l Limits) error {
	return fmt.Errorf("a tag or text is longer than the node limit of %d bytes", l.Node)
}

func errPathsLimit(l Limits) error {
	return fmt.Errorf("the document has more distinct paths than the paths limit of %d", l.Paths)
}

func (o Options) scanning(src io.Reader) xmlscan.Options {
	s := xmlscan.Options{Limits: xmlscan.Limits(o.Limits.complete()), Batch: xmlscan.DefaultBatch, Lend: true}
	if file, ok := src.(fs.File); ok {
		if info, err := file.Stat(); err == nil {
			s.Size = info.Size()
		}
	}
	if o.BlockSize > 0 {
		s.Batch = min(s.Batch, o.BlockSize)
	}
	if o.Recover != nil {
		s.Mend = func(f xmlscan.Fault) { o.Recover(Mend(f)) }
	}
	if o.Keep != nil {
		s.Keep = func(p xmlscan.Path) bool { return o.Keep(scannedPath(&p)) }
	}
	return s
}
