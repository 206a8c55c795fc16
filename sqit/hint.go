package sqit

import (
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/hint"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sxp"
)

// Hint explains an empty result that is down to namespaces. If a name in the
// query occurs in the document only in another namespace, it says so and gives
// the flag that mends it. Otherwise it returns "".
func Hint(q *sxp.Query, doc *codec.Document) string {
	paths, bindings := doc.Structure(), q.Namespaces()
	if bindings == nil && !slices.ContainsFunc(paths, func(p codec.Path) bool { return p.Space != "" }) {
		return ""
	}
	var names hint.Names
	xpath.Walk(q.Syntax(), func(e xpath.Expr) {
		if path, ok := e.(*xpath.Path); ok {
			for _, s := range path.Steps {
				names.Add(s.Test)
			}
		}
	})
	return names.Explain(bindings, paths)
}
