// Package archive answers XQuery over collections that are split across sites,
// after Andrade, Ruberg, Baião, Braganholo and Mattoso's "PartiX: processing
// XQuery queries over fragmented XML repositories".
//
// A Loader splits documents as a catalog says. A Plan sends the sites whatever of
// a query they can answer alone. For the rest it joins the parts that may matter
// back into documents, and evaluates the query on those.
package archive

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/twigcast/twigcast/internal/archive/catalog"
	"github.com/twigcast/twigcast/internal/archive/site"
)

// Sites holds the drivers of a catalog's sites, each opened on first use.
type Sites struct {
	catalog *catalog.Catalog
	mu      sync.Mutex
	drivers map[string]*driver
}

// maxRequests is how many requests a site is sent at once. It is well below the
// streams that a Twigcast server allows one peer.
const maxRequests = 8

type driver struct {
	site.Site
	requests chan struct{} // a token for each one under way
}

// NewSites contacts nobody.
func NewSites(c *catalog.Catalog) *Sites {
	return &Sites{catalog: c, drivers: map[string]*driver{}}
}

// at uses a fragment's site, and names both in any error.
func (s *Sites) at(f *catalog.Fragment, use func(site.Site) error) error {
	d, err := s.driver(f.Site)
	if err == nil {
		d.requests <- struct{}{}
		err = use(d.Site)
		<-d.requests
	}
	if err != nil {
		return fmt.Errorf("site %q, fragment %q of %q: %w", f.Site, f.Name, f.Store.Collection, err)
	}
	return nil
}

func (s *Sites) driver(name string) (*driver, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.drivers[name] == nil {
		opened, err := s.catalog.Sites[name].Open()
		if err != nil {
			return nil, err
		}
		s.drivers[name] = &driver{opened, make(chan struct{}, maxRequests)}
	}
	return s.drivers[name], nil
}

// Close closes the drivers.
func (s *Sites) Close() (err error) {
	for _, d := range s.drivers {
		err = errors.Join(err, d.Close())
	}
	return err
}

// inParallel does something with all of list at once. The first error stops the
// others, and is the one returned.
func inParallel[T any](ctx context.Context, list []T, do func(context.Context, T) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, member := range list {
		group.Go(func() error { return do(ctx, member) })
	}
	return group.Wait()
}
