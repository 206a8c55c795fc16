package archive

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/site"
)

// Sites can only append batches, and know nothing of one another. What makes a load
// all or nothing is the collection's journal. Each batch carries the number of its
// load, and once all are stored the loader appends a commit to the journal. A query
// reads the journal first, and has the sites pass over the batches of later loads.
//
// A commit also hides versions of documents: those that were removed or replaced,
// and those that an unfinished load left behind, which its higher number would
// otherwise bring into view.
//
// Each site has a copy of the journal, so that a query needs no site but those with
// its fragments. Any copy will do, even one that is behind: it gives the collection
// as it was after an earlier load.

// A version is a document's name and the digest of its content.
type version struct{ name, sum string }

// A visibility says whether queries see a version and, if not, why.
type visibility string

const (
	shown      visibility = ""
	removed    visibility = "removed" // or replaced
	unfinished visibility = "unfinished"
)

type change struct {
	version
	to visibility
}

// A commit is one entry of a journal.
type commit struct {
	load    int
	batches []int // by fragment: how many it had
	changes []change
}

// A journal is a collection's commits, oldest first.
type journal []commit

// last returns the zero commit for a collection that only release 1 has loaded.
func (j journal) last() commit {
	if len(j) == 0 {
		return commit{}
	}
	return j[len(j)-1]
}

func (j journal) hidden() map[version]visibility {
	hidden := map[version]visibility{}
	for _, c := range j {
		c.applyTo(hidden)
	}
	return hidden
}

func (c commit) applyTo(hidden map[version]visibility) {
	for _, ch := range c.changes {
		if hidden[ch.version] = ch.to; ch.to == shown {
			delete(hidden, ch.version)
		}
	}
}

// batchesOf returns how many batches a fragment had at the commit.
func (c commit) batchesOf(f *catalog.Fragment) int {
	if f.Index >= len(c.batches) {
		return 0
	}
	return c.batches[f.Index]
}

func batchOf(load int, parts []byte) []byte {
	return slices.Concat(fmt.Appendf(nil, `<batch version="2" load="%d">`, load), parts, []byte("</batch>"))
}

func appendPartName(xml []byte, name string) []byte {
	return codec.AppendLeaf(append(xml, "<part "...), codec.Path{Kind: codec.Attribute, Local: "doc"}, name)
}

// encode writes a commit as a batch of empty parts. Their attributes are all that
// a loader may read of a site.
func (c commit) encode() []byte {
	parts := fmt.Appendf(nil, `<part load="%d" batches="%s"/>`, c.load, strings.Trim(fmt.Sprint(c.batches), "[]"))
	for _, ch := range c.changes {
		parts = fmt.Appendf(appendPartName(parts, ch.name), ` sum="%s" hidden="%s"/>`, ch.sum, ch.to)
	}
	return batchOf(c.load, parts)
}

func parseCommit(listing []byte) (c commit, err error) {
	rows, err := parseRows(listing)
	if err != nil {
		return c, err
	} else if len(rows) == 0 || rows[0].load() < 1 {
		return c, errBadRow
	}
	c.load = rows[0].load()
	for field := range strings.FieldsSeq(rows[0].attribute("batches")) {
		n, err := strconv.Atoi(field)
		if err != nil {
			return c, errBadRow
		}
		c.batches = append(c.batches, n)
	}
	for _, r := range rows[1:] {
		c.changes = append(c.changes, change{version{r.partID.doc, r.sum}, visibility(r.attribute("hidden"))})
	}
	return c, nil
}

// onePerSite returns the first of the fragments at each of their sites.
func onePerSite(fragments []*catalog.Fragment) (firsts []*catalog.Fragment) {
	for _, f := range fragments {
		if !slices.ContainsFunc(firsts, func(other *catalog.Fragment) bool { return other.Site == f.Site }) {
			firsts = append(firsts, f)
		}
	}
	return firsts
}

// readJournals reads the copies at the sites of some fragments, by way of list. It
// returns the longest, and the length of each by its site.
func (s *Sites) readJournals(ctx context.Context, fragments []*catalog.Fragment, list func(context.Context, site.Site, site.Take) error) (longest journal, lengths map[string]int, err error) {
	var mu sync.Mutex
	lengths = map[string]int{}
	err = inParallel(ctx, onePerSite(fragments), func(ctx context.Context, f *catalog.Fragment) error {
		var j journal
		err := s.at(f, func(driver site.Site) error {
			return list(ctx, driver, func(listing []byte, _ int) error {
				c, err := parseCommit(listing)
				j = append(j, c)
				return err
			})
		})
		if err != nil && !errors.Is(err, site.ErrNotLoaded) {
			return err
		}
		slices.SortFunc(j, func(a, b commit) int { return a.load - b.load })
		mu.Lock()
		defer mu.Unlock()
		if lengths[f.Site] = len(j); len(j) > len(longest) {
			longest = j
		}
		return nil
	})
	return longest, lengths, err
}
