package codec

import (
	"fmt"
	"math"

	"github.com/twigcast/twigcast/internal/base/stream"
	"github.com/twigcast/twigcast/internal/syntax/xmlscan"
)

// A path's first byte is its kind, with these flags above.
const (
	kindMask  = 7
	idFlag    = 8
	farParent = 16 // the parent is given by number, and not by steps up from the path before
	newSpace  = 32 // a prefix and namespace follow; otherwise see sameSpace
	oldSpace  = 64 // the number of an earlier pair follows
)

type prefixedSpace struct{ prefix, space string }

// sameSpace is the prefix and namespace that a path has unless it says otherwise.
func sameSpace(kind Kind, parent *Path) prefixedSpace {
	if kind == Element {
		return prefixedSpace{parent.Prefix, parent.Space}
	}
	return prefixedSpace{}
}

func (k Kind) hasName() bool { return k == Element || k == Instruction || k.inTag() }

// writeHeader writes all of a block but its tokens and values.
func (b *Block) writeHeader(w *stream.Writer) {
	w.Int(len(b.tokens))
	w.Int(b.bytes)
	w.Int(len(b.paths))
	writePlace(w, b.place)
	writePaths(w, b.paths)
}

func writePlace(w *stream.Writer, p place) {
	w.Int(p.number)
	w.Int(p.tail)
	w.Int(len(p.since))
	for _, since := range p.since {
		w.Int(since)
	}
}

func readPlace(r *stream.Reader) place {
	p := place{number: r.Int(math.MaxInt32), tail: r.Int(MaxDepthLimit + 1)}
	for n := r.Int(MaxDepthLimit + 1); n > 0; n-- {
		p.since = append(p.since, r.Int(p.number))
	}
	return p
}

// writePaths has paths refer to each other by distance, so that similar messages
// give similar bytes.
func writePaths(w *stream.Writer, paths []Path) { writePathsFrom(w, paths, 1) }

// spacesOf numbers the pairs that some paths have other than by sameSpace.
func spacesOf(paths []Path) (spaces []prefixedSpace, numbers map[prefixedSpace]int) {
	numbers = map[prefixedSpace]int{}
	for id := 1; id < len(paths); id++ {
		p := &paths[id]
		space := prefixedSpace{p.Prefix, p.Space}
		if space == sameSpace(p.Kind, &paths[p.Parent]) {
			continue
		}
		if _, known := numbers[space]; !known {
			numbers[space] = len(spaces)
			spaces = append(spaces, space)
		}
	}
	return spaces, numbers
}

// writePathsFrom writes the end of a table, for a reader that has the paths before.
func writePathsFrom(w *stream.Writer, paths []Path, first int) {
	_, spaces := spacesOf(paths[:first])
	for id := first; id < len(paths); id++ {
		p := &paths[id]
		head, steps, above := int(p.Kind), 0, PathID(id-1)
		for ; above > p.Parent; above = paths[above].Parent {
			steps++
		}
		if above != p.Parent {
			head, steps = head|farParent, int(p.Parent)
		}
		if p.ID {
			head |= idFlag
		}
		space := prefixedSpace{p.Prefix, p.Space}
		number, known := spaces[space]
		if differs := space != sameSpace(p.Kind, &paths[p.Parent]); differs && known {
			head |= oldSpace
		} else if differs {
			head |= newSpace
			spaces[space] = len(spaces)
		}
		w.Int(head)
		w.Int(steps)
		if head&oldSpace != 0 {
			w.Int(number)
		} else if head&newSpace != 0 {
			w.String(p.Prefix)
			w.String(p.Space)
		}
		if p.Kind.hasName() {
			w.String(p.Local)
		}
	}
}

// readHeader returns the number of tokens.
func (b *Block) readHeader(r *stream.Reader, limits Limits) (int, error) {
	most := xmlscan.MaxWeight(MaxNodeLimit)
	tokens := r.Int(most / xmlscan.NodeWeight)
	b.bytes = r.Int(most - tokens*xmlscan.NodeWeight)
	paths := r.Int(min(r.Len(), tokens))
	if b.bytes+tokens*xmlscan.NodeWeight > xmlscan.MaxWeight(limits.Node) {
		return 0, errNodeLimit(limits)
	}
	b.place = readPlace(r)
	var err error
	b.paths, err = readPaths(r, paths, limits)
	return tokens, err
}

func readPaths(r *stream.Reader, count int, limits Limits) ([]Path, error) {
	if count > limits.Paths+1 {
		return nil, errPathsLimit(limits)
	}
	if count == 0 {
		r.Fail()
	}
	paths, err := readMorePaths(r, make([]Path, 1, max(1, count)), count, limits)
	if err != nil {
		return nil, err
	}
	return paths, checkLevels(paths, limits)
}

// readMorePaths reads what writePathsFrom wrote, until the table has count paths.
func readMorePaths(r *stream.Reader, paths []Path, count int, limits Limits) ([]Path, error) {
	spaces, _ := spacesOf(paths)
	for id := len(paths); id < count && !r.Failed(); id++ {
		head := r.Int(2*oldSpace - 1)
		p := Path{Kind: Kind(head & kindMask), ID: head&idFlag != 0, Parent: PathID(id - 1)}
		if head&farParent != 0 {
			p.Parent = PathID(r.Int(id - 1))
		} else {
			for steps := r.Int(paths[id-1].Depth); steps > 0; steps-- {
				p.Parent = paths[p.Parent].Parent
			}
		}
		parent := &paths[p.Parent]
		space := sameSpace(p.Kind, parent)
		if head&oldSpace != 0 {
			if number := r.Int(len(spaces) - 1); !r.Failed() {
				space = spaces[number]
			}
		} else if head&newSpace != 0 {
			space = prefixedSpace{string(r.Text()), string(r.Text())}
			spaces = append(spaces, space)
		}
		p.Depth, p.Prefix, p.Space = parent.Depth+1, space.prefix, space.space
		if p.Kind.hasName() {
			p.Local = string(r.Text())
		}
		if !p.fitsUnder(parent) {
			r.Fail()
		} else if p.Kind == Element && p.Depth > limits.Depth {
			return nil, errDepthLimit(limits)
		}
		paths = append(paths, p)
	}
	if r.Failed() {
		return nil, corruptf("a table of paths is invalid")
	}
	return paths, nil
}

func (p *Path) fitsUnder(parent *Path) bool {
	named := !p.Kind.hasName() || xmlscan.IsName(p.Local) || p.Kind == Namespace && p.Local == ""
	if !named || p.Prefix != "" && !xmlscan.IsName(p.Prefix) || p.Kind == Root {
		return false
	}
	if parent.Kind == Root {
		return !p.Kind.inTag() && p.Kind != Text
	}
	return parent.Kind == Element && p.Kind != Prolog
}

func errDepthLimit(l Limits) error {
	return fmt.Errorf("elements nest deeper than the depth limit of %d", l.Depth)
}
