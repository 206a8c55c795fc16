// Package xquerytest has XQuery's test cases, for the tests of the evaluator and of
// the sites that evaluate parts of a query.
package xquerytest

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A Case is a query on the collection "c", and its outcome.
type Case struct {
	Query    string
	Answer   string // a line an item
	Error    string // if it fails
	Standard bool   // any XQuery processor should agree
}

// Read returns the cases in a testdata folder, and the folder of their collection.
func Read(t testing.TB, testdata string) (cases []Case, collection string) {
	text, err := os.ReadFile(filepath.Join(testdata, "cases.txt"))
	if err != nil {
		t.Fatal(err)
	}
	placeholder := regexp.MustCompile(`\bC\b`)
	for line := range strings.Lines(string(text)) {
		switch line = strings.TrimRight(line, "\r\n"); {
		case line == "" || line[0] == '#':
		case line[0] == '=':
			cases[len(cases)-1].Answer = strings.ReplaceAll(line[2:], " ¦ ", "\n") + "\n"
		case line[0] == '!':
			cases[len(cases)-1].Error = line[2:]
		default:
			query, own := strings.CutPrefix(line, "~ ")
			cases = append(cases, Case{Query: placeholder.ReplaceAllString(query, `collection("c")`), Standard: !own})
		}
	}
	return cases, filepath.Join(testdata, "c")
}
