package oracle

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// Namespaces returns the bindings that random queries need.
func Namespaces() map[string]string { return map[string]string{"n": "urn:n", "m": "urn:m"} }

// Random makes documents and queries over a few names and values, so that
// queries often match and often cover one another. A seed fixes its output.
type Random struct {
	rng *rand.Rand
	// Plain leaves out namespaces, comments, instructions and the DTD, which
	// makes matches more frequent.
	Plain bool
}

// NewRandom returns a generator.
func NewRandom(seed uint64) *Random { return &Random{rng: rand.New(rand.NewPCG(seed, 0x74776967))} }

func (r *Random) pick(options ...string) string { return options[r.rng.IntN(len(options))] }

// oneIn is true once in n times.
func (r *Random) oneIn(n int) bool { return r.rng.IntN(n) == 0 }

// rarely is oneIn for what Plain leaves out.
func (r *Random) rarely(n int) bool { return !r.Plain && r.oneIn(n) }

func (r *Random) name() string {
	if r.rarely(10) {
		return r.pick("n:a", "n:b", "m:a")
	}
	return r.pick("a", "a", "b", "b", "c")
}

func (r *Random) value() string {
	if r.rarely(4) {
		return r.pick("", " ", " 2 ", "02", "2.0", "-1", ".5", "x y", "é", "Xy", "k1 k2", "wxyz", "vwxyz1")
	}
	return r.pick("1", "2", "3", "x", "y", "xy")
}

// Document returns a small document in which names nest inside themselves.
func (r *Random) Document() string {
	w := documentWriter{Random: r, left: 4 + r.rng.IntN(40)}
	if r.rarely(6) {
		w.WriteString(`<?xml version="1.0"?>`)
	}
	if r.rarely(3) {
		w.WriteString("<!DOCTYPE a [<!ATTLIST a id ID #IMPLIED><!ATTLIST b id ID #IMPLIED>]>")
	}
	w.misc(8)
	w.element(0)
	w.misc(8)
	return w.String()
}

type documentWriter struct {
	*Random
	strings.Builder
	left, ids int
}

func (w *documentWriter) misc(oneIn int) {
	if w.rarely(oneIn) {
		fmt.Fprintf(w, w.pick("<!--%s-->", "<?a %s?>", "<?t %s?>"), w.pick("1", "x", "y"))
	}
}

func (w *documentWriter) element(depth int) {
	w.left--
	name := w.name()
	w.WriteString("<" + name)
	if w.oneIn(3) {
		fmt.Fprintf(w, ` p="%s"`, w.value())
	}
	if depth == 0 && !w.Plain {
		w.WriteString(` xmlns:n="urn:n" xmlns:m="urn:m"`)
	} else if w.rarely(12) {
		w.WriteString(w.pick(` xmlns="urn:n"`, ` xmlns=""`, ` xmlns:m="urn:n"`, ` xmlns:k="urn:m"`))
	}
	if w.oneIn(5) {
		fmt.Fprintf(w, ` q="%s"`, w.value())
	}
	if w.rarely(10) {
		fmt.Fprintf(w, ` n:p="%s"`, w.value())
	}
	if w.rarely(12) {
		fmt.Fprintf(w, ` xml:lang="%s"`, w.pick("en", "EN-gb", "eng", "fr", ""))
	}
	if w.rarely(5) {
		w.ids++
		fmt.Fprintf(w, ` id="k%d"`, w.ids)
	}
	w.WriteString(">")
	children := w.rng.IntN(4)
	if depth == 0 {
		children += 2
	}
	for ; children > 0 && w.left > 0 && depth < 6; children-- {
		if w.oneIn(6) {
			w.WriteString(w.value())
		}
		w.misc(10)
		w.element(depth + 1)
	}
	if !w.oneIn(3) {
		w.WriteString(w.value())
	}
	if w.rarely(20) {
		w.WriteString(w.pick("<![CDATA[<]]>", "&amp;", "&#49;"))
	}
	w.WriteString("</" + name + ">")
}
