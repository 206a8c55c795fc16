package source

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/backoff"
	"github.com/twigcast/twigcast/internal/feed/fetch"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

const (
	maxLinks     = 10_000
	maxLinkBytes = 8 << 10
	// goneLife is how long a link is remembered after it has left the index, since
	// caches in front of an origin may serve an older index again.
	goneLife = 7 * 24 * time.Hour
)

var errTooManyLinks = fmt.Errorf("the index has more than %d links; select fewer with --follow", maxLinks)

type link struct {
	url   *url.URL
	entry string // a digest of what the index says about it
}

// findLinks evaluates a query, which may be nil, and resolves each string that it
// selects as a URL. Empty and malformed ones name nothing, and are left out.
func findLinks(doc *codec.Document, query *sxp.Query, base *url.URL) (links []link, err error) {
	if query == nil {
		return nil, nil
	}
	index := sqit.New()
	index.Insert(query)
	matches := index.Evaluate(doc)
	if len(matches) == 0 {
		return nil, nil
	}
	result := matches[0].Result
	if result.Count() > maxLinks {
		return nil, errTooManyLinks
	}
	add := func(base *url.URL, text, entry string) {
		text = strings.TrimSpace(text)
		if u, err := base.Parse(text); err == nil && text != "" && len(text) <= maxLinkBytes {
			u.Fragment, u.RawFragment, u.User = "", "", nil
			links = append(links, link{u, entry})
		}
	}
	for _, atom := range result.Atoms {
		add(base, atom.Text, "")
	}
	page := indexPage{doc.Tree(), doc.Paths(), doc.Tree().Expand(result.Nodes), map[codec.Node]string{}}
	for _, n := range page.links {
		add(page.base(n, base), string(page.AppendText(nil, n)), page.entry(n))
	}
	return links, result.Err
}

// seemsMistaken is asked of a query that has found no link in an index. That is to be
// expected if the index is empty, or if the query chooses among its entries.
func seemsMistaken(query *sxp.Query, index *codec.Document) bool {
	isEntry := func(p codec.Path) bool { return p.Kind == codec.Element && (p.Local == "entry" || p.Local == "item") }
	return !strings.Contains(query.String(), "[") && slices.ContainsFunc(index.Paths(), isEntry)
}

type indexPage struct {
	*codec.Tree
	paths   []codec.Path
	links   []codec.Node // in document order
	digests map[codec.Node]string
}

func (p indexPage) path(n codec.Node) *codec.Path { return &p.paths[p.Path(n)] }

// base applies the xml:base attributes above a node.
func (p indexPage) base(n codec.Node, outer *url.URL) *url.URL {
	if n <= 0 {
		return outer
	}
	outer = p.base(p.Parent(n), outer)
	for a := n + 1; a < p.End(n) && (p.path(a).Kind == codec.Attribute || p.path(a).Kind == codec.Namespace); a++ {
		if p.path(a).Prefix == "xml" && p.path(a).Local == "base" && len(p.Value(a)) <= maxLinkBytes {
			if inner, err := outer.Parse(string(p.Value(a))); err == nil {
				return inner
			}
		}
	}
	return outer
}

// entry digests what the index says about a link: the <entry> or <item> around it,
// or else its element and what stands beside that. The root's other children are
// about the index, such as the time when it was made.
func (p indexPage) entry(n codec.Node) string {
	for n > 0 && p.path(n).Kind != codec.Element {
		n = p.Parent(n)
	}
	for above := n; above > 0; above = p.Parent(above) {
		if name := p.path(above).Local; name == "entry" || name == "item" {
			return p.digest(above, false)
		}
	}
	if parent := p.Parent(n); parent > 0 && p.Parent(parent) > 0 {
		return p.digest(n, false) + p.digest(parent, true)
	}
	return p.digest(n, false)
}

// digest covers the values under a node, apart from white space, and if asked
// apart from the children that hold links.
func (p indexPage) digest(n codec.Node, withoutLinks bool) string {
	key := n
	if withoutLinks {
		key = -n
	}
	if p.digests[key] != "" {
		return p.digests[key]
	}
	sum := sha256.New()
	for child := n + 1; child < p.End(n); child = p.End(child) {
		if i, _ := slices.BinarySearch(p.links, child); withoutLinks && i < len(p.links) && p.links[i] < p.End(child) {
			continue
		}
		for inner := child; inner < p.End(child); inner++ {
			if value := strings.TrimSpace(string(p.Value(inner))); value != "" {
				fmt.Fprintf(sum, "%s\x00%s\x00", p.path(inner).Local, value)
			}
		}
	}
	p.digests[key] = hex.EncodeToString(sum.Sum(nil)[:8])
	return p.digests[key]
}

// A linkFailure holds back a link that could not be read, while the others go on.
type linkFailure struct {
	err   error
	entry string
	retry time.Time
	waits backoff.Backoff
}

// A linkError fails a poll without slowing the next, since the index itself is fine.
type linkError struct{ error }

// followAll publishes what the links name, where a link is new or its entry has
// changed. The index counts as seen only when none of that is left to do.
func (p *poller) followAll(ctx context.Context, links []link, index freshness) (failure error) {
	var names []string
	listed := map[string]link{}
	for _, l := range links {
		name := linkItem + hash(l.url.String())[:16]
		if _, repeated := listed[name]; !repeated {
			names = append(names, name)
		}
		listed[name] = link{l.url, hash(listed[name].entry, l.entry)[:16]}
	}
	failures := map[string]*linkFailure{}
	for _, name := range names {
		f, err := p.followOne(ctx, name, listed[name])
		if err != nil {
			return err
		} else if f == nil {
			continue
		}
		failures[name], index = f, freshness{}
		if isDead(f.err) {
			p.problems = append(p.problems, f.err)
		} else if failure == nil {
			failure = linkError{f.err}
		}
	}
	p.failures = failures
	p.forgetGone(listed)
	if it := p.history.get(indexItem + "0"); it.freshness != index {
		it.freshness = index
		p.history.set(indexItem+"0", it)
	}
	return cmp.Or(p.history.save(ctx), failure)
}

// isDead reports whether a link's error says nothing about the origin's health.
func isDead(err error) bool {
	status, ok := errors.AsType[*fetch.StatusError](err)
	return errors.Is(err, fetch.ErrNotAllowed) || ok && (status.Code == http.StatusNotFound || status.Code == http.StatusGone)
}

// followOne returns an error only if the poll cannot go on.
func (p *poller) followOne(ctx context.Context, name string, l link) (*linkFailure, error) {
	if p.history.get(name).Stamp == l.entry {
		return nil, nil
	}
	f := p.failures[name]
	if f == nil || f.entry != l.entry {
		f = &linkFailure{entry: l.entry, waits: backoff.Backoff{First: p.source.every(), Max: maxBackOff}}
	} else if time.Now().Before(f.retry) {
		return f, nil
	}
	if p.client.Check(l.url) == nil {
		if err := p.pace.Wait(ctx); err != nil {
			return nil, err
		}
	}
	var v version
	defer v.bytes.Close()
	_, f.err = p.download(ctx, l.url, fetch.Validators{}, &v, p.source.Split)
	if f.err == nil {
		f.err = p.offer(ctx, name, &v, freshness{Stamp: l.entry})
	}
	if f.err == nil {
		return nil, nil
	}
	status, _ := errors.AsType[*fetch.StatusError](f.err)
	if ctx.Err() != nil || errors.As(f.err, new(storageError)) || status != nil && (status.RetryAfter > 0 || status.Code == http.StatusTooManyRequests) {
		return nil, f.err
	}
	f.retry = time.Now().Add(f.waits.Next())
	return f, nil
}

// forgetGone remembers at most maxLinks links that are no longer listed.
func (p *poller) forgetGone(listed map[string]link) {
	var gone []string
	for name, it := range p.history.all() {
		if _, isListed := listed[name]; !strings.HasPrefix(name, linkItem) || isListed && it.Gone.IsZero() {
			continue
		} else if isListed {
			it.Gone = time.Time{}
			p.history.set(name, it)
			continue
		} else if it.Gone.IsZero() {
			it.Gone = time.Now()
			p.history.set(name, it)
		}
		gone = append(gone, name)
	}
	slices.SortFunc(gone, func(a, b string) int { return p.history.get(b).Gone.Compare(p.history.get(a).Gone) })
	for i, name := range gone {
		if i >= maxLinks || time.Since(p.history.get(name).Gone) > goneLife {
			p.history.forget(name)
		}
	}
}
