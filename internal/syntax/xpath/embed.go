package xpath

// A Reader reads XPath's tokens and steps for the parser of a language that
// contains them. Its methods fail by unwinding to Read.
type Reader struct{ p parser }

// Read runs parse over text, and returns the *SyntaxError that ended it, if any.
func Read(text string, namespaces map[string]string, parse func(*Reader)) (err error) {
	defer recoverSyntaxError(&err)
	r := &Reader{parser{lexer: lexer{text: text}, namespaces: namespaces, limits: Limits{DefaultBytes, DefaultDepth}, size: len(text)}}
	r.p.begin()
	parse(r)
	return nil
}

// Pos returns the offset of what is ahead.
func (r *Reader) Pos() int { return r.p.pos }

// Move goes to an offset, and does not pass over white space there.
func (r *Reader) Move(pos int) { r.p.pos = pos }

// Rest returns the text ahead.
func (r *Reader) Rest() string { return r.p.text[r.p.pos:] }

// Advance passes over n bytes and the white space after them.
func (r *Reader) Advance(n int) { r.p.advance(n) }

// Name returns the name ahead, if any, and stays before it.
func (r *Reader) Name() string { return r.p.peekName() }

// Operator returns the binary operator ahead and its length, or 0.
func (r *Reader) Operator() (Op, int) { return r.p.peekOperator() }

// Number reads a number, if one is ahead.
func (r *Reader) Number() (float64, bool) {
	if !r.p.atNumber() {
		return 0, false
	}
	return r.p.number(), true
}

// AtStep reports whether a step may begin here.
func (r *Reader) AtStep() bool { return r.p.atStep() }

// Step reads an axis and a node test, and stops before any predicate.
func (r *Reader) Step() (Axis, Test) { return r.p.axisAndTest() }

// Nest counts a level of nesting until the function that it returns is called.
func (r *Reader) Nest() func() {
	r.p.enterNesting()
	return func() { r.p.depth-- }
}

// Fail refuses the text at an offset.
func (r *Reader) Fail(at int, format string, args ...any) { r.p.fail(at, format, args...) }

// Unexpected refuses what is ahead.
func (r *Reader) Unexpected(wanted string) { r.p.unexpected(wanted) }

// IsKindTest reports whether a name before "(" is a node test and no function.
func IsKindTest(name string) bool {
	_, ok := kindTest(name)
	return ok
}
