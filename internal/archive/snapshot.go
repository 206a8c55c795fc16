package archive

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/query/xquery"
)

// A snapshot is a collection as it was after one commit. All that a query asks of
// the collection's sites is about the same snapshot.
type snapshot struct {
	commit
	hidden []version
}

func snapshotOf(j journal) *snapshot {
	s := &snapshot{commit: j.last()}
	for v := range j.hidden() {
		s.hidden = append(s.hidden, v)
	}
	return s
}

// restrict returns a query that sees only the snapshot's parts. Its answer for a
// batch of a later load has that load's number as an attribute.
func (s *snapshot) restrict(q site.Query, dialect xquery.Dialect) site.Query {
	parts := fmt.Sprintf("$batch[not(@load > %d)]/part", s.load)
	switch {
	case len(s.hidden) == 0:
	case dialect == xquery.Basic: // a site of release 1 has neither concat() nor $hidden
		tests := make([]string, len(s.hidden))
		for i, v := range s.hidden {
			tests[i] = fmt.Sprintf("@sum=$s%d and @doc=$s%d", len(q.Strings), len(q.Strings)+1)
			q.Strings = append(slices.Clip(q.Strings), v.sum, v.name)
		}
		parts += "[not(" + strings.Join(tests, " or ") + ")]"
	default:
		for _, v := range s.hidden {
			q.Hidden = append(q.Hidden, v.sum+v.name)
		}
		parts += "[not(concat(@sum, @doc) = $hidden)]"
	}
	// The text has none of the user's strings, so these can match nothing else.
	q.Text = strings.ReplaceAll(q.Text, "$batch/part", parts)
	q.Text = strings.Replace(q.Text, "<rows>", fmt.Sprintf("<rows>{$batch/@load[. > %d]}", s.load), 1)
	return q
}

// isUncommitted reports whether a site's answer is for a batch outside the snapshot.
func isUncommitted(answer []byte) bool { return bytes.HasPrefix(answer, []byte("<rows load=")) }

// check fails if a fragment's site had fewer batches in the snapshot than it should.
func (s *snapshot) check(f *catalog.Fragment, batches int) error {
	if want := s.batchesOf(f); batches < want {
		return fmt.Errorf("it has %d of the %d batches that were loaded; load all of the collection's documents again", batches, want)
	} else if batches == 0 {
		return errors.New("its first load is under way or has failed; if it has failed, run it again")
	}
	return nil
}
