// Package lzstream compresses a stream of short messages, each against those before it.
//
// It is LZ77 with an adaptive arithmetic coder. Both the window and the probabilities
// live on from message to message, so nothing is set up or described for each, and one
// that resembles an earlier one costs a few bytes and about a microsecond a kilobyte.
// Zstandard can keep a window too, but sends tables with each flush, and its encoder
// takes over a megabyte, which is too much for a server with thousands of links.
//
// The comment of package delivery describes the bytes.
package lzstream

import (
	"slices"
	"strings"
)

// Window is how far back a match can reach.
const Window = 128 << 10

const (
	minMatch = 3
	// recentDistances is how many of the last distances can be named by their place.
	recentDistances = 3
)

// state is what an encoder and its decoder both know.
type state struct {
	history   []byte // at least the last Window bytes
	distances [recentDistances]int
	model     *model // nil until the first message
}

type model struct {
	size, literals, distance numberModel
	length                   [2]numberModel // of a match at a recent distance, and at a new one
	// kind says, one place at a time, which recent distance a match has. Its context is
	// whether literals came before it.
	kind    [2][recentDistances]probability
	literal [literalContexts][256]probability
}

// begin makes room for a message, and returns how many old bytes it dropped.
func (s *state) begin(size int) (dropped int) {
	if s.model == nil {
		s.model = new(model)
	}
	if len(s.history)+size > 2*Window && len(s.history) > Window {
		dropped = len(s.history) - Window
		kept := s.history[dropped:]
		if cap(s.history) > 4*Window { // a long message made it grow
			s.history = nil
		}
		s.history = append(s.history[:0], kept...)
	}
	return dropped
}

func (s *state) clone() state {
	c := state{history: slices.Clone(s.history), distances: s.distances}
	if s.model != nil {
		c.model = new(*s.model)
	}
	return c
}

// use makes a distance the most recent. place is its place so far, if it had one.
func (s *state) use(distance, place int) {
	copy(s.distances[1:], s.distances[:min(place, recentDistances-1)])
	s.distances[0] = distance
}

const literalContexts = 6

// literalContext classes the byte before a literal.
var literalContext = func() (classes [256]uint8) {
	for c := range classes {
		switch {
		case c < ' ':
		case '0' <= c && c <= '9':
			classes[c] = 1
		case strings.IndexByte("aeiou", byte(c)) >= 0:
			classes[c] = 2
		case 'a' <= c && c <= 'z':
			classes[c] = 3
		case c == ' ':
			classes[c] = 4
		default:
			classes[c] = 5
		}
	}
	return classes
}()

func (s *state) literalModel(at int) *[256]probability {
	if at == 0 {
		return &s.model.literal[0]
	}
	return &s.model.literal[literalContext[s.history[at-1]]]
}
