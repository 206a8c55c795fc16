package eval

import (
	"bytes"
	"math"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// These are the functions that XQuery shares with XPath. The caller counts their work.

func unmetered() *Evaluator { return &Evaluator{left: math.MaxInt64} }

// Round is round() of a double.
func Round(n float64) float64 { return round(n) }

// Substring returns the characters of s at positions from to to-1, counted from 1.
func Substring(s []byte, from, to float64) []byte { return substring(s, from, to) }

// Translate is translate().
func Translate(s, from, to []byte) []byte { return unmetered().translate(s, from, to) }

// LowerCase is lower-case().
func LowerCase(s []byte) []byte { return unmetered().changeCase(s, xpath.AppendLower) }

// UpperCase is upper-case().
func UpperCase(s []byte) []byte { return unmetered().changeCase(s, xpath.AppendUpper) }

// NormalizeSpace is normalize-space().
func NormalizeSpace(s []byte) []byte {
	out := make([]byte, 0, len(s))
	for word := range bytes.FieldsFuncSeq(s, isSpace) {
		if len(out) > 0 {
			out = append(out, ' ')
		}
		out = append(out, word...)
	}
	return out
}

// HasLanguage is lang() at a node.
func HasLanguage(doc *codec.Document, n codec.Node, language []byte) bool {
	return New(doc, math.MaxInt64).lang(refOf(n), language)
}

// ElementsByID visits the elements that id() finds for some words. Like Walk, it
// returns its work.
func (ev *Evaluator) ElementsByID(words []byte, visit func(codec.Node)) (work int64) {
	left := ev.left
	ev.left = math.MaxInt64
	if ev.ids == nil {
		ev.ids = ev.indexIDs()
	}
	work, ev.left = math.MaxInt64-ev.left+int64(len(words)), left
	for word := range bytes.FieldsFuncSeq(words, isSpace) {
		if n, ok := ev.ids[string(word)]; ok {
			visit(n)
		}
	}
	return work
}
