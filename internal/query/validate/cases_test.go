package validate_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/sxp"
)

// Each folder of testdata/cases has a schema, and a document to accept or to reject.
func TestCases(t *testing.T) {
	files := must(filepath.Glob("testdata/cases/*/*.xml"))
	if len(files) == 0 {
		t.Fatal("no cases")
	}
	for _, file := range files {
		s, doc := load(filepath.Join(filepath.Dir(file), "schema.xsd")), read(string(must(os.ReadFile(file))))
		err := validate.Document(s.Model(), doc)
		if accept := filepath.Base(file) == "accept.xml"; accept != (err == nil) {
			t.Errorf("%s: got %v", file, err)
		} else if accept && !validate.Paths(s.Model(), doc.Paths()) {
			t.Errorf("%s is valid, but its paths are not", file)
		}
	}
}

func TestAQueryForAMissingSubstituteCanMatch(t *testing.T) {
	q := must(sxp.Parse("/r/g:Period/g:begin", sxp.Namespaces{"g": "urn:g"}))
	if _, never := load("testdata/cases/missing-import-subst/schema.xsd").Rewrite(q); never != "" {
		t.Error(never)
	}
}
