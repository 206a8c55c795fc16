package sqit

import (
	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// Hint says why a query has no result on a document, or returns "".
func Hint(*sxp.Query, *codec.Document) string { return "" }
