package xmlsplit

// NextReady waits for one document, and adds those that follow it without more
// waiting, up to a count and about a number of bytes. Its error is that of Next.
func (r *Reader) NextReady(maxCount, maxBytes int) (documents []Document, err error) {
	for size := 0; len(documents) == 0 || len(documents) < maxCount && size < maxBytes && r.Ready(); {
		d, err := r.Next()
		if err != nil {
			return documents, err
		}
		documents, size = append(documents, d), size+len(d.Data)
	}
	return documents, nil
}
