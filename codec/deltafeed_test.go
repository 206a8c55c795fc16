package codec_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// An element is part of a feed that tests can edit.
type element struct {
	name, attribute, text string
	children              []*element
}

func (e *element) write(to *strings.Builder, indent string) {
	fmt.Fprintf(to, "%s<%s", indent, e.name)
	if prefix, _, ok := strings.Cut(e.name, ":"); ok {
		fmt.Fprintf(to, ` xmlns:%s="urn:%s"`, prefix, prefix)
	}
	if e.attribute != "" {
		fmt.Fprintf(to, ` id="%s"`, e.attribute)
	}
	to.WriteString(">" + e.text)
	for _, child := range e.children {
		child.write(to, indent+" ")
	}
	fmt.Fprintf(to, "</%s>", e.name)
}

// A feed is a list of records that changes from version to version.
type feed struct {
	*rand.Rand
	root element
}

func newFeed(seed uint64, records int) *feed {
	f := &feed{Rand: rand.New(rand.NewPCG(seed, 17)), root: element{name: "feed"}}
	for range records {
		f.root.children = append(f.root.children, f.record())
	}
	return f
}

func (f *feed) String() string {
	var text strings.Builder
	f.root.write(&text, "\n")
	return text.String()
}

func (f *feed) words(n int) string {
	var text []byte
	for range n {
		word := rand.New(rand.NewPCG(uint64(f.IntN(1+f.IntN(3000))), 0))
		for range 2 + word.IntN(7) {
			text = append(text, byte('a'+word.IntN(26)))
		}
		text = append(text, ' ')
	}
	return string(text) + "é."
}

func (f *feed) coordinates(n int) string {
	var points []string
	for lat, lon := -330000-f.IntN(9000), 1500000+f.IntN(9000); len(points) < n; {
		lat, lon = lat+f.IntN(21)-10, lon+f.IntN(21)-10
		points = append(points, fmt.Sprint(float64(lat)/1e4, " ", float64(lon)/1e4))
	}
	return strings.Join(points, " ")
}

func (f *feed) value(kind int) string {
	switch kind {
	case 0:
		return time.Unix(1_900_000_000+f.Int64N(200_000), 0).UTC().Format(time.RFC3339)
	case 1:
		return fmt.Sprintf("%0*.*f", f.IntN(7), f.IntN(4), f.NormFloat64()*100)
	case 2:
		return []string{"open", "closed", "planned", "unknown"}[f.IntN(4)]
	case 3:
		return f.words(1 + f.IntN(30))
	case 4:
		return f.coordinates(1 + f.IntN(40))
	}
	return []string{"", " ", "0", "00", "99:59:59", "1.2.3.4", "0.00000000000000000001", "99999999999999999", "123456789012345678901234567890.5",
		"1 2 3 4 5 6 7 8 9 10 11 12 13 14", "<!--note-->", "<?pi 7?>", strings.Repeat("ab", 400)}[f.IntN(13)]
}

func (f *feed) record() *element {
	r := &element{name: "record", attribute: fmt.Sprint("R-", f.IntN(1_000_000))}
	for kind, name := range []string{"time", "level", "state", "note", "area", "odd"} {
		if kind < 4 || f.IntN(4) == 0 {
			r.children = append(r.children, &element{name: name, text: f.value(kind)})
		}
	}
	return r
}

// edit makes one random change, to the list of records or within one.
func (f *feed) edit() {
	e := &f.root
	for len(e.children) > 0 && f.IntN(3) > 0 {
		e = e.children[f.IntN(len(e.children))]
	}
	at, n := f.IntN(len(e.children)+1), len(e.children)
	switch kind := f.IntN(7); {
	case kind == 0:
		e.children = slices.Insert(e.children, at, f.record())
	case kind == 1:
		name := []string{"extra", "x:extra", "y:time", "note"}[f.IntN(4)]
		e.children = slices.Insert(e.children, at, &element{name: name, text: f.value(f.IntN(6))})
	case kind == 2 && at < n:
		e.children = slices.Delete(e.children, at, min(n, at+1+f.IntN(3)))
	case kind == 3 && at < n:
		moved := e.children[at]
		e.children = slices.Insert(slices.Delete(e.children, at, at+1), f.IntN(n), moved)
	case kind == 4 && len(e.text) > 20 && e.text[0] != '<':
		cut := f.IntN(len(e.text) - 10)
		e.text = e.text[:cut] + []string{"word ", "7", ""}[f.IntN(3)] + e.text[cut+f.IntN(7):]
	case kind == 5:
		e.attribute = fmt.Sprint("R-", f.IntN(1000))
	default:
		e.text = f.value(max(0, slices.Index([]string{"time", "level", "state", "note", "area", "odd"}, e.name)))
	}
}
