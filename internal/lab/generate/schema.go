// Package generate makes documents and queries from a seed, for simulations and
// benchmarks. The same seed always gives the same output.
package generate

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/twigcast/twigcast/internal/syntax/schema"
)

//go:embed *.dtd
var builtIn embed.FS

// A Schema makes documents that are valid by a DTD.
type Schema struct {
	root *schema.Element
	// height is the fewest levels in which an element can be finished. Those that
	// never can are absent.
	height map[*schema.Element]int
	shares map[string]int // of a document's size, by element, where not equal
}

// Auction returns the schema of an auction site like XMark's.
func Auction() *Schema {
	s := mustLoad("auction.dtd")
	s.shares = map[string]int{"regions": 100, "categories": 3, "people": 26, "open_auctions": 50, "closed_auctions": 28}
	return s
}

// News returns the schema of a news story like NITF's.
func News() *Schema {
	s := mustLoad("news.dtd")
	s.shares = map[string]int{"body": 1000, "body.content": 1000}
	return s
}

func mustLoad(name string) *Schema {
	s, err := FromDTD(builtIn, name, "")
	if err != nil {
		panic(err)
	}
	return s
}

// FromDTD reads a schema. Without a root's name it guesses one.
func FromDTD(folder fs.FS, name, root string) (*Schema, error) {
	d, err := schema.Read(folder, name, root)
	if err != nil {
		return nil, err
	}
	if d.XSD {
		return nil, errors.New("documents are made from a DTD, and this is an XSD")
	}
	s := &Schema{root: d.Roots()[0], height: map[*schema.Element]int{}}
	for changed := true; changed; {
		changed = false
		for _, e := range d.Elements {
			if h := s.minLevels(e.Content) + 1; e.Declared && h < unreachableDepth && (s.height[e] == 0 || h < s.height[e]) {
				s.height[e], changed = h, true
			}
		}
	}
	if s.height[s.root] == 0 {
		return nil, fmt.Errorf("no finite document has the root %s: it needs an undeclared element, or itself", s.root.Written)
	}
	return s, nil
}

// unreachableDepth is the height of an element that can never be finished.
const unreachableDepth = 1000

// minLevels is the fewest levels that a particle needs.
func (s *Schema) minLevels(p *schema.Particle) int {
	if p == nil || p.Optional() {
		return 0
	}
	return s.minLevelsIfPresent(p)
}

// minLevelsIfPresent is the fewest levels in which a particle can occur.
func (s *Schema) minLevelsIfPresent(p *schema.Particle) int {
	if p.Element != nil {
		if h := s.height[p.Element]; h > 0 {
			return h
		}
		return unreachableDepth
	}
	levels := s.minLevels(p.Parts[0])
	for _, part := range p.Parts[1:] {
		if p.Choice {
			levels = min(levels, s.minLevels(part))
		} else {
			levels = max(levels, s.minLevels(part))
		}
	}
	return levels
}
