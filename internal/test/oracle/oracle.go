// Package oracle lets tests compare results with libxml2's, on seeded random
// documents and queries.
package oracle

import (
	"bytes"
	_ "embed" // for the C source
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

//go:embed testdata/oracle.c
var source string

// Oracle runs libxml2.
type Oracle struct {
	t       testing.TB
	program string
}

// New compiles the oracle. It needs a C compiler and libxml2's headers; see
// testenv.Missing for when they are absent.
func New(t testing.TB) *Oracle {
	t.Helper()
	flags, err := exec.Command(testenv.Program(t, "xml2-config"), "--cflags", "--libs").Output()
	if err != nil {
		t.Fatalf("xml2-config: %v", err)
	}
	program := filepath.Join(t.TempDir(), "oracle")
	cc := exec.Command(testenv.Program(t, "cc"), append([]string{"-o", program, "-x", "c", "-"}, strings.Fields(string(flags))...)...)
	cc.Stdin = strings.NewReader(source)
	if out, err := cc.CombinedOutput(); err != nil {
		t.Fatalf("compiling the oracle: %v\n%s", err, out)
	}
	return &Oracle{t, program}
}

// Answer is a result in a form that compares with ==: "number 1.5", "string x",
// "boolean true", "error ", or what [Nodes] returns.
type Answer string

// Evaluate returns libxml2's answer to each query, with [Namespaces] bound.
func (o *Oracle) Evaluate(document string, queries []string) []Answer {
	o.t.Helper()
	var in, stderr bytes.Buffer
	in.WriteString("D" + document + "\x00")
	for prefix, uri := range Namespaces() {
		in.WriteString("N" + prefix + "=" + uri + "\x00")
	}
	for _, q := range queries {
		in.WriteString("Q" + q + "\x00")
	}
	cmd := exec.Command(o.program)
	cmd.Stdin, cmd.Stderr = &in, &stderr
	out, err := cmd.Output()
	records := strings.Split(string(out), "\x00")
	if err != nil || len(records) != len(queries)+1 {
		o.t.Fatalf("libxml2 answered %d of %d queries: %v\n%s", len(records)-1, len(queries), err, &stderr)
	}
	answers := make([]Answer, len(queries))
	for i := range answers {
		switch kind, text, _ := strings.Cut(records[i], " "); kind {
		case "nodes":
			answers[i] = nodeSet(strings.Fields(text))
		case "number":
			n, err := strconv.ParseFloat(text, 64)
			if err != nil { // C writes -nan too
				n = math.NaN()
			}
			answers[i] = Answer("number " + xpath.FormatNumber(n))
		default:
			answers[i] = Answer(records[i])
		}
	}
	return answers
}

// Nodes returns the answer for a selection and for namespace nodes, each given
// as "prefix=uri". A node is named by its place among those that XPath sees.
func Nodes(doc *codec.Document, sel codec.Selection, namespaces []string) Answer {
	tree, names := doc.Tree(), slices.Clone(namespaces)
	nodes, place := tree.Expand(sel), 0
	for n := codec.Node(0); len(nodes) > 0; n++ {
		k := doc.Paths()[tree.Path(n)].Kind
		seen := k != codec.Namespace && k != codec.Prolog
		if n == nodes[0] {
			name := strconv.Itoa(place)
			if !seen {
				name = k.String()
			}
			names, nodes = append(names, name), nodes[1:]
		}
		if seen {
			place++
		}
	}
	return nodeSet(names)
}

func nodeSet(names []string) Answer {
	slices.Sort(names)
	return Answer(fmt.Sprint("nodes ", names))
}
