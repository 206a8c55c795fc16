package sqit

import (
	"errors"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

func evaluateAlone(q *sxp.Query, _ *codec.Document, _ int64) Result {
	_, reason := q.Exact()
	return Result{Err: errors.New("unsupported query: " + reason)}
}
