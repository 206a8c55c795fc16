// Package catalog reads the file that says how collections are split and where
// their fragments lie, and proves what it can about the split.
package catalog

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/query/xquery"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Version is the version of the catalog file.
const Version = 1

// FrameName names the fragment that is added where none has the root element.
const FrameName = "frame"

// Catalog is a checked catalog file.
type Catalog struct {
	Sites       map[string]site.Config
	Collections map[string]*Collection
}

// Collection is a set of documents with one root element, cut into layers.
type Collection struct {
	Name string
	Root xpath.Test
	// Layers are ordered by depth. The first holds the documents themselves,
	// less what the others cut out.
	Layers []*Layer
	Schema Schema // nil if none is given
	// Fragments are those of all layers, in order.
	Fragments []*Fragment
	// Journal lists the loads that were finished. Each site of the collection has a copy.
	Journal site.Store
}

// Layer is the fragments with one path. Each element at that path, less what
// deeper layers cut out of it, is a part, which goes to exactly one fragment.
type Layer struct {
	Index int
	Steps []xpath.Test // empty for the first layer, whose parts are documents
	// Repeats says that a document may have many parts here. Otherwise it has
	// exactly one: where the element is absent, one with just its ancestors.
	Repeats bool
	// Bare marks an added first layer, which may hold only the way to the others.
	Bare      bool
	Fragments []*Fragment

	collection *Collection
}

// Fragment is the parts of a layer that meet a condition, and the site of those.
type Fragment struct {
	Name, Site string
	Index      int // in the collection's Fragments
	Layer      *Layer
	Store      site.Store
	// Where is true of the fragment's parts. It is nil for the fragment that
	// takes what no other does.
	Where *xquery.Query

	context []xpath.Test // the path of Where's context node
}

type file struct {
	Version     int
	Sites       map[string]site.Config
	Collections map[string]collectionEntry
}

type collectionEntry struct {
	Schema     string
	XMLCatalog string `toml:"xml_catalog"`
	Namespaces map[string]string
	Fragments  []fragmentEntry
}

type fragmentEntry struct {
	Name, Site, Path, Where string
	Repeats                 bool
}

// Read reads and checks a catalog file. Paths in it are relative to its folder.
func Read(name string) (*Catalog, error) {
	data, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	var f file
	err = toml.NewDecoder(bytes.NewReader(data)).DisallowUnknownFields().Decode(&f)
	if at, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, column := at.Position()
		if key := at.Key(); len(key) > 0 {
			return nil, fmt.Errorf("%s:%d:%d: %.80q: %w", name, line, column, key[len(key)-1], at)
		}
		return nil, fmt.Errorf("%s:%d:%d: %w", name, line, column, at)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	} else if f.Version != Version {
		return nil, fmt.Errorf("%s: the catalog must begin with version = %d", name, Version)
	}
	c := &Catalog{Sites: f.Sites, Collections: map[string]*Collection{}}
	for _, key := range slices.Sorted(maps.Keys(f.Sites)) {
		config := f.Sites[key]
		if err := errors.Join(site.CheckName(key), config.Complete(filepath.Dir(name))); err != nil {
			return nil, fmt.Errorf("%s: site %q: %w", name, key, err)
		}
		c.Sites[key] = config
	}
	for _, key := range slices.Sorted(maps.Keys(f.Collections)) {
		if c.Collections[key], err = c.collection(key, f.Collections[key], filepath.Dir(name)); err != nil {
			return nil, fmt.Errorf("%s: collection %q: %w", name, key, err)
		}
	}
	return c, nil
}

func (c *Catalog) collection(name string, entry collectionEntry, folder string) (*Collection, error) {
	if err := site.CheckName(name); err != nil {
		return nil, err
	} else if len(entry.Fragments) == 0 {
		return nil, errors.New("it has no fragments")
	}
	col := &Collection{Name: name, Layers: []*Layer{{}}}
	design := sha256.New()
	named := map[string]bool{FrameName: true}
	for _, e := range entry.Fragments {
		if _, ok := c.Sites[e.Site]; !ok {
			return nil, fmt.Errorf("fragment %q: there is no site %q", e.Name, e.Site)
		} else if named[e.Name] {
			return nil, fmt.Errorf("the fragment name %q is taken", e.Name)
		} else if err := errors.Join(site.CheckName(e.Name), col.add(e, entry.Namespaces)); err != nil {
			return nil, fmt.Errorf("fragment %q: %w", e.Name, err)
		}
		named[e.Name] = true
		fmt.Fprintf(design, "%q %q %q %t\n", e.Name, e.Path, e.Where, e.Repeats)
	}
	fmt.Fprintf(design, "%q\n", entry.Namespaces)
	if entry.Schema != "" {
		var err error
		if col.Schema, err = readSchema(site.InFolder(folder, entry.Schema), site.InFolder(folder, entry.XMLCatalog), col.Root); err != nil {
			return nil, err
		}
		col.Schema.describe(design)
	}
	if top := col.Layers[0]; len(top.Fragments) == 0 {
		top.Bare, top.Fragments = true, []*Fragment{{Name: FrameName, Site: entry.Fragments[0].Site, Layer: top}}
	}
	slices.SortStableFunc(col.Layers, func(a, b *Layer) int { return len(a.Steps) - len(b.Steps) })
	store := func(of string) site.Store {
		return site.Store{Collection: name, ID: fmt.Sprintf("%.8x", sha256.Sum256(design.Sum([]byte(of))))}
	}
	col.Journal = store("/journal") // no fragment can have this name
	for i, l := range col.Layers {
		l.Index, l.collection = i, col
		l.Repeats = l.Repeats || slices.ContainsFunc(col.Layers[:i], func(above *Layer) bool { return above.Repeats && HasPrefix(l.Steps, above.Steps) })
		for _, f := range l.Fragments {
			// Skipping a fragment rests on the checks made when it was loaded,
			// so what was loaded under another design must not be found.
			f.Store, f.Index = store(f.Name), len(col.Fragments)
			col.Fragments = append(col.Fragments, f)
		}
		if err := l.check(); err != nil {
			return nil, err
		}
	}
	return col, nil
}

func (c *Collection) add(e fragmentEntry, namespaces map[string]string) error {
	steps, err := parsePath(e.Path, namespaces)
	if err != nil {
		return err
	} else if c.Root.Local != "" && c.Root != steps[0] {
		return fmt.Errorf("its path starts at %s, but the others start at %s", steps[0].Local, c.Root.Local)
	}
	c.Root = steps[0]
	f := &Fragment{Name: e.Name, Site: e.Site, Layer: c.Layers[0], context: steps}
	if e.Where != "" {
		if f.Where, err = xquery.Parse(e.Where, xquery.Options{Namespaces: namespaces}); err != nil {
			return err
		}
		if f.Where.Body.Volatile() || f.Where.Body.Has(func(x *xquery.Expr) bool { return x.Calls("collection") }) {
			return errors.New("its condition cannot call collection(), or ask the time or a document's name or number")
		}
	}
	if len(steps) > 1 {
		i := slices.IndexFunc(c.Layers, func(l *Layer) bool { return slices.Equal(l.Steps, steps) })
		if i < 0 {
			i, c.Layers = len(c.Layers), append(c.Layers, &Layer{Steps: steps})
		}
		f.Layer = c.Layers[i]
		f.Layer.Repeats = f.Layer.Repeats || e.Repeats || e.Where != ""
	}
	f.Layer.Fragments = append(f.Layer.Fragments, f)
	return nil
}

func parsePath(text string, namespaces map[string]string) ([]xpath.Test, error) {
	q, err := xquery.Parse(text, xquery.Options{Namespaces: namespaces})
	if err != nil {
		return nil, fmt.Errorf("its path: %w", err)
	}
	if q.Body.Kind == xquery.Path && q.Body.Args[0].Kind == xquery.Root {
		if steps, ok := plainSteps(nil, q.Body.Args[1:]); ok && !slices.ContainsFunc(steps, func(t xpath.Test) bool { return t.Kind != xpath.Element }) {
			return steps, nil
		}
	}
	return nil, fmt.Errorf("its path %q must be element names from the root, such as /Store/Items/Item", text)
}

// NamedStep reports whether e is a step to the children or attribute of one name.
func NamedStep(e *xquery.Expr) bool {
	return e.Kind == xquery.Step && e.Test.Local != "" && !e.Test.AnySpace &&
		(e.Axis == xpath.Child && e.Test.Kind == xpath.Element || e.Axis == xpath.AttributeAxis && e.Test.Kind == xpath.Attribute)
}

// plainSteps extends a path by named steps without predicates.
func plainSteps(path []xpath.Test, steps []*xquery.Expr) ([]xpath.Test, bool) {
	for _, step := range steps {
		if !NamedStep(step) || len(step.Args) > 0 {
			return nil, false
		}
		path = append(slices.Clip(path), step.Test)
	}
	return path, true
}

// HasPrefix reports whether a path begins with another.
func HasPrefix(path, prefix []xpath.Test) bool {
	return len(path) >= len(prefix) && slices.Equal(path[:len(prefix)], prefix)
}

// Path returns the layer's path, for people.
func (l *Layer) Path() string {
	if len(l.Steps) == 0 {
		return "/" + l.collection.Root.Local
	}
	var path strings.Builder
	for _, step := range l.Steps {
		path.WriteString("/" + step.Local)
	}
	return path.String()
}
