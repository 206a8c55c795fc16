package xquery

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/eval"
)

type itemType uint8

const (
	node    itemType = iota
	untyped          // the value of a node, which becomes what it is compared with
	text
	boolean
	decimal // integers too; held as a double
	double
)

func (t itemType) String() string {
	return [...]string{"a node", "a node's value", "a string", "a boolean", "a number", "a number"}[t]
}

// Item is a node or an atomic value.
type Item struct {
	typ    itemType
	node   codec.Node
	tree   *Tree
	number float64
	text   []byte
}

// Tree is a document as one evaluation sees it. It is not safe for concurrent use.
type Tree struct {
	rank   int // among the trees, in document order
	doc    *codec.Document
	walker *eval.Evaluator
	// xml is a constructed element. Most are only written out, so it is parsed
	// when a query first looks inside.
	xml []byte
}

// Node returns a node of the tree as an item.
func (t *Tree) Node(n codec.Node) Item { return Item{tree: t, node: n} }

// String returns a string as an item.
func String(s string) Item { return Item{typ: text, text: []byte(s)} }

// Decimal returns an integer or a decimal as an item.
func Decimal(n float64) Item { return Item{typ: decimal, number: n} }

// Double returns a double as an item.
func Double(n float64) Item { return Item{typ: double, number: n} }

// Boolean returns a boolean as an item.
func Boolean(b bool) Item {
	if b {
		return Item{typ: boolean, number: 1}
	}
	return Item{typ: boolean}
}

// Number returns the item's value, if it is a number.
func (it Item) Number() (float64, bool) { return it.number, it.typ >= decimal }

// IsString reports whether the item is a string.
func (it Item) IsString() bool { return it.typ == text }

// String returns an atomic value as XQuery casts it to a string.
func (it Item) String() string {
	n := it.number
	switch size := math.Abs(n); {
	case it.typ < boolean:
		return string(it.text)
	case it.typ == boolean:
		return strconv.FormatBool(n != 0)
	case math.IsInf(n, 1):
		return "INF"
	case math.IsInf(n, -1):
		return "-INF"
	case it.typ == decimal || n == 0 || math.IsNaN(n) || size >= 1e-6 && size < 1e6:
		return strconv.FormatFloat(n, 'f', -1, 64)
	}
	mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(n, 'e', -1, 64), "e")
	if !strings.Contains(mantissa, ".") {
		mantissa += ".0"
	}
	power, _ := strconv.Atoi(exponent)
	return fmt.Sprintf("%sE%d", mantissa, power)
}

// Append appends a node as XML, and an atomic value as it stands.
func (it Item) Append(buf []byte) []byte {
	switch {
	case it.typ != node:
		return append(buf, it.String()...)
	case it.isConstructed():
		return append(buf, it.tree.xml...)
	}
	return it.tree.doc.Tree().AppendXML(buf, it.node)
}

// Bytes is Append without a copy where none is needed. Callers must not change the result.
func (it Item) Bytes() []byte {
	if it.typ == node && it.isConstructed() {
		return it.tree.xml
	}
	return it.Append(nil)
}

// constructedNode is where a constructed element lies once it is parsed.
const constructedNode = 1

func (it Item) isConstructed() bool { return it.tree.xml != nil && it.node == constructedNode }

func (it Item) path() *codec.Path {
	if it.isConstructed() {
		return &codec.Path{Kind: codec.Element}
	}
	return &it.tree.doc.Paths()[it.tree.doc.Tree().Path(it.node)]
}

func documentOrder(a, b Item) int {
	return cmp.Or(cmp.Compare(a.tree.rank, b.tree.rank), cmp.Compare(a.node, b.node))
}

// ParseDouble casts a string to a double.
func ParseDouble(s []byte) (float64, bool) {
	s = bytes.Trim(s, " \t\r\n")
	if word := string(s); word != "INF" && word != "-INF" && word != "+INF" && word != "NaN" && len(bytes.Trim(s, "0123456789.eE+-")) > 0 || bytes.ContainsAny(s, "_xX") {
		return math.NaN(), false
	}
	n, err := strconv.ParseFloat(string(s), 64)
	if err != nil && !math.IsInf(n, 0) {
		return math.NaN(), false
	}
	return n, true
}
