package xpath

// Slab hands out short-lived slices from one reusable array. Most of a syntax
// tree is garbage as soon as it has been rewritten, and allocating it is most of the
// cost of parsing.
type Slab[T any] struct {
	buffer [32]T
	used   int
}

// Make returns an empty slice with room for n, valid until Reset. Once the
// array is used up it allocates.
func (s *Slab[T]) Make(n int) []T {
	if s.used+n > len(s.buffer) {
		return make([]T, 0, n)
	}
	s.used += n
	return s.buffer[s.used-n : s.used-n : s.used]
}

// Reset takes back all that was handed out.
func (s *Slab[T]) Reset() {
	clear(s.buffer[:s.used])
	s.used = 0
}

// Scratch holds the commonest parts of a tree that is wanted only briefly.
type Scratch struct {
	paths Slab[Path]
	steps Slab[Step]
	exprs Slab[Expr]
}

// Reset frees s for reuse. The trees that were parsed into it become invalid.
func (s *Scratch) Reset() {
	s.paths.Reset()
	s.steps.Reset()
	s.exprs.Reset()
}

func (s *Scratch) newPath() *Path {
	if s == nil {
		return new(Path)
	}
	return &s.paths.Make(1)[:1][0]
}

func (s *Scratch) makeSteps(n int) []Step {
	if s == nil {
		return make([]Step, 0, n)
	}
	return s.steps.Make(n)
}

func (s *Scratch) makeExprs(n int) []Expr {
	if s == nil {
		return make([]Expr, 0, n)
	}
	return s.exprs.Make(n)
}
