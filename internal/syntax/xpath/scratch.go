package xpath

// Slab hands out short-lived slices from one reusable array. Most of what
// parsing allocates is dead at once, and fresh memory is most of its cost.
type Slab[T any] struct {
	room [32]T
	used int
}

// Make returns an empty slice with room for n, valid until Reset. Once the
// array is used up it allocates.
func (s *Slab[T]) Make(n int) []T {
	if s.used+n > len(s.room) {
		return make([]T, 0, n)
	}
	s.used += n
	return s.room[s.used-n : s.used-n : s.used]
}

// Reset takes back all that was handed out.
func (s *Slab[T]) Reset() {
	clear(s.room[:s.used])
	s.used = 0
}

// Scratch holds the commonest parts of a tree that is wanted only briefly.
type Scratch struct {
	paths Slab[Path]
	steps Slab[Step]
	exprs Slab[Expr]
}

// Reset ends the life of the trees parsed into s.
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
