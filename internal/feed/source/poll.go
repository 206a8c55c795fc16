package source

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/feed/fetch"
	"github.com/twigcast/twigcast/sxp"
)

const (
	// fullEvery is after how many polls' time the origin is asked without
	// validators, since some go on answering 304 when their content has changed.
	fullEvery = 10
	maxPages  = 1000
	// requestRate bounds the requests a second for links and further pages.
	requestRate = 20

	// The items of a URL are named so, and then by a number or a hash.
	pageItem, indexItem, linkItem = "page/", "index/", "link/"
)

// A poller reads a URL, its further pages, and what they link to.
type poller struct {
	*worker
	client       *fetch.Client
	follow, next *sxp.Query
	pace         *rate.Limiter
	failures     map[string]*linkFailure // by item
}

func newPoller(s Source) (*poller, error) {
	client, err := fetch.New(fetch.Options{URL: s.URL, Headers: s.Headers, Secrets: s.Secrets, AllowHosts: s.AllowHosts, Timeout: s.Timeout})
	follow, badFollow := s.linkQuery("--follow", s.Follow)
	next, badNext := s.linkQuery("--next", s.Next)
	if s.Split && next != nil && follow == nil {
		badNext = errors.New("a page is one document, so --next and --split go together only with --follow")
	}
	return &poller{client: client, follow: follow, next: next, pace: rate.NewLimiter(requestRate, requestRate)}, errors.Join(err, badFollow, badNext)
}

func (p *poller) close() { p.client.Close() }

func (p *poller) poll(ctx context.Context) error {
	if err := p.client.Refresh(); err != nil {
		return err
	}
	var links []link
	var first freshness
	visited := map[string]bool{}
	for address := p.client.URL(); address != nil && !visited[address.String()]; {
		if len(visited) == maxPages {
			return fmt.Errorf("--next leads through more than %d pages", maxPages)
		}
		page, err := p.readPage(ctx, address, len(visited))
		if err != nil || page == nil && len(visited) == 0 {
			return err
		} else if page == nil {
			break
		} else if len(visited) == 0 {
			first = page.freshness
		}
		visited[address.String()] = true
		if links = append(links, page.links...); len(links) > maxLinks {
			return errTooManyLinks
		}
		address = page.next
	}
	for name := range p.history.all() {
		if number, isPage := strings.CutPrefix(name, pageItem); isPage {
			if n, _ := strconv.Atoi(number); n >= len(visited) {
				p.history.forget(name)
			}
		}
	}
	if p.follow == nil {
		return p.history.save(ctx)
	}
	return p.followAll(ctx, links, first)
}

type page struct {
	links []link
	next  *url.URL
	freshness
}

// readPage publishes a page unless it is an index. It gives nil for one that has
// not changed, or has no content.
func (p *poller) readPage(ctx context.Context, address *url.URL, number int) (*page, error) {
	name := pageItem + strconv.Itoa(number)
	if p.follow != nil {
		name = indexItem + "0" // all pages of an index have one root
	}
	last := p.history.get(name)
	var known fetch.Validators
	// That the first page is unchanged says nothing of the others.
	if p.next == nil && !last.Frozen && time.Since(last.Fetched) < fullEvery*p.source.every() {
		known = last.Validators
	}
	if number > 0 {
		if err := p.pace.Wait(ctx); err != nil {
			return nil, err
		}
	}
	var v version
	defer v.bytes.Close()
	response, err := p.download(ctx, address, known, &v, p.source.Split && p.follow == nil)
	if response == nil {
		return nil, err
	}
	result := &page{}
	if p.next == nil && response.Validators != (fetch.Validators{}) {
		result.freshness = freshness{Validators: response.Validators, Fetched: time.Now(), Stamp: v.sum}
		result.Frozen = response.Validators == last.Validators && (last.Frozen || v.sum != last.Stamp)
	}
	if p.follow == nil {
		if err := p.offer(ctx, name, &v, result.freshness); err != nil || p.next == nil {
			return result, err
		}
	}
	if len(v.documents) != 1 {
		return nil, fmt.Errorf("%s: a page with links must be one document", v.label)
	}
	d, options := v.documents[0], p.readOptions(&v, v.documents[0])
	root := last.Root
	if p.follow != nil {
		if root, err = p.checkRoot(&v, d, last.Root); err != nil {
			return nil, err
		}
	} else if options.Recover != nil {
		options.Recover = func(codec.Mend) {} // publishing has reported them
	}
	doc, err := codec.Read(v.open(d), options)
	if err != nil {
		return nil, v.refuse(d, err)
	}
	if root != last.Root {
		last.Root = root
		p.history.set(name, last)
	}
	next, err := findLinks(doc, p.next, response.URL)
	if err != nil {
		return nil, fmt.Errorf("--next: %w", err)
	} else if len(next) > 0 {
		result.next = next[0].url
	}
	if result.links, err = findLinks(doc, p.follow, response.URL); err != nil {
		return nil, fmt.Errorf("--follow: %w", err)
	}
	if p.follow != nil && len(result.links) == 0 && seemsMistaken(p.follow, doc) {
		p.problems = append(p.problems, fmt.Errorf("%s: --follow finds no link, though the index has entries; Atom's are at //entry/link/@href", v.label))
		result.freshness = freshness{} // so that the next poll says so too
	}
	return result, nil
}

// download reads a URL into a version. The response is nil if that failed, or if
// the origin has nothing new.
func (p *poller) download(ctx context.Context, address *url.URL, known fetch.Validators, v *version, split bool) (*fetch.Response, error) {
	v.label = fmt.Sprintf("%.200s", p.client.Show(address))
	response, err := p.client.Get(ctx, address, known)
	if response != nil {
		defer response.Close()
		v.contentType = response.ContentType
		err = p.read(v, response, split)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", v.label, err)
	}
	return response, nil
}
