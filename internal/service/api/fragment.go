package api

import "github.com/twigcast/twigcast/internal/query/outline"

// Fragment is one of a stored document's fragments.
type Fragment struct {
	Seq uint64 `json:"seq"`
	outline.Fragment
}
