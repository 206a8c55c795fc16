package xmlscan

// With Options.Keep, a batch holds the nodes that are needed and their ancestors.
//
// Whether an element has a needed node below it is known only at its end. So every
// element is added to the batch, and taken off again at its end tag if nothing
// needed has followed its start tag. Some nodes that are not needed stay, such as the
// other attributes of a tag, or elements that the batch was cut in.

// noteNeeded keeps the nodes from first on, which are those of one tag or a leaf, if any
// is needed. It also keeps them if the document had fewer paths before them, so that
// the batches show every name in the document.
func (s *scanner) noteNeeded(first, pathsBefore int) {
	needed := len(s.paths) > pathsBefore
	for i := first; !needed && i < len(s.batch.Tokens); i++ {
		needed = s.details[s.batch.Tokens[i]].needed
	}
	if needed {
		s.kept = len(s.batch.Tokens)
	}
}

// dropUnneeded takes off the batch what an element that ends has after its last needed
// node, and the element itself if it has none.
func (s *scanner) dropUnneeded(e *element) {
	if n := max(int(e.token), s.kept); n < len(s.batch.Tokens) {
		s.batch.truncate(n)
	}
}
