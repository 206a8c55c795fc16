package wire

import "slices"

// Overlaps reports whether any of the documents from first to last was deleted. It is
// false of a nil Deleted.
func (d *Deleted) Overlaps(first, last uint64) bool {
	if d == nil {
		return false
	}
	i, _ := slices.BinarySearch(d.Seqs, first)
	return first <= d.Through || i < len(d.Seqs) && d.Seqs[i] <= last
}
