package demo

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// derivedQueries is how many subscriptions are derived from a user's documents.
const derivedQueries = 12

// Feed is what a demo publishes, and the queries of its peers, one each.
type Feed struct {
	Limits codec.Limits

	title     string
	documents []document
	gzipped   int64 // the size of them all
	queries   []*sxp.Query
}

type document struct {
	*codec.Document
	packed []byte
}

// Add appends a document.
func (f *Feed) Add(r io.Reader, o codec.Options) error {
	var packed bytes.Buffer
	o.Limits = f.Limits
	if err := codec.Compress(&packed, r, o); err != nil {
		return err
	}
	doc, err := codec.Read(bytes.NewReader(packed.Bytes()), o)
	if err != nil {
		return err
	}
	var gzipped bytes.Buffer
	w := gzip.NewWriter(&gzipped)
	if err := errors.Join(codec.Decompress(w, bytes.NewReader(packed.Bytes()), o), w.Close()); err != nil {
		return err
	}
	f.documents, f.gzipped = append(f.documents, document{doc, packed.Bytes()}), f.gzipped+int64(gzipped.Len())
	return nil
}

func (f *Feed) subscribe(ns sxp.Namespaces, texts ...string) error {
	for _, text := range texts {
		q, err := sxp.Parse(text, ns)
		if err != nil {
			return fmt.Errorf("query %.200q: %w", text, err)
		}
		f.queries = append(f.queries, q)
	}
	return nil
}

// Derive makes up subscriptions from the documents' largest paths, such as
// people with broad and narrow interests might have.
func (f *Feed) Derive() error {
	f.title = "your feed"
	weights := map[string]int{}
	for _, doc := range f.documents {
		addWeights(doc.Paths(), weights)
	}
	var paths []string
	for path := range weights {
		paths = append(paths, path)
	}
	slices.SortFunc(paths, func(a, b string) int { return cmp.Or(weights[b]-weights[a], cmp.Compare(a, b)) })
	// Whoever took the root element would serve everybody, which shows little.
	if inner := slices.DeleteFunc(slices.Clone(paths), func(p string) bool { return strings.Count(p, "/") == 1 }); len(inner) > 0 {
		paths = inner
	}
	texts := slices.Clone(paths[:min(len(paths), derivedQueries-4)])
	last := texts[len(texts)-1]
	if cut := strings.LastIndex(last, "/"); cut > 0 {
		texts = append(texts, last[:cut]+"["+last[cut+1:]+"]/*[1]")
	}
	for i := 0; len(texts) < derivedQueries; i++ {
		texts = append(texts, texts[i]) // popular queries have several subscribers
	}
	return f.subscribe(sxp.Namespaces{"": "*"}, texts...)
}

// addWeights adds to each element path the number of nodes at and below it.
func addWeights(paths []codec.Path, weights map[string]int) {
	const deepest = 12
	names, below := make([]string, len(paths)), make([]int, len(paths))
	for id, p := range paths {
		if p.Kind == codec.Element && p.Depth <= deepest && len(names[p.Parent])+len(p.Local) < 1000 && (p.Depth == 1 || names[p.Parent] != "") {
			names[id] = names[p.Parent] + "/" + p.Local
		}
	}
	for id := len(paths) - 1; id > 0; id-- {
		below[id] += paths[id].Count
		if below[paths[id].Parent] += below[id]; names[id] != "" {
			weights[names[id]] += below[id]
		}
	}
}
