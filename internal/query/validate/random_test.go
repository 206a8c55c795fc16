package validate_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/internal/test/oracle"
	"github.com/twigcast/twigcast/internal/test/testenv"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

var schemas = flag.Int("schemas", 16, "how many random schemas to try")

const orders = "../../syntax/schema/testdata/orders/main/orders.xsd"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func read(xml string) *codec.Document {
	return must(codec.Read(strings.NewReader(xml), codec.Options{}))
}

func load(file string) *sxp.Schema {
	return must(sxp.ParseSchema(must(new(schema.Mapping).Gather(file, "")).Encode()))
}

func pick(rng *rand.Rand, options ...string) string { return options[rng.IntN(len(options))] }

// randomDTD has the names of package oracle's queries. No name stands twice in a
// content model, since libxml2 passes over a model that is ambiguous.
func randomDTD(rng *rand.Rand) string {
	var b strings.Builder
	names := []string{"a", "b", "c", "d", "e"}
	for i, name := range names {
		var children []string
		for j, child := range names {
			if j > i && rng.IntN(3) > 0 || rng.IntN(12) == 0 {
				children = append(children, child)
			}
		}
		rng.Shuffle(len(children), func(i, j int) { children[i], children[j] = children[j], children[i] })
		var group func(names []string) string
		group = func(names []string) string {
			text := names[0]
			if len(names) > 1 {
				cut := 1 + rng.IntN(len(names)-1)
				text = "(" + group(names[:cut]) + pick(rng, ",", ",", "|") + group(names[cut:]) + ")"
			}
			return text + pick(rng, "", "", "", "?", "*", "+")
		}
		content := pick(rng, "EMPTY", "(#PCDATA)", "(#PCDATA)", "(#PCDATA)", "ANY")
		if len(children) > 0 && rng.IntN(6) == 0 {
			content = "(#PCDATA|" + strings.Join(children, "|") + ")*"
		} else if len(children) > 0 {
			content = "(" + group(children) + ")"
		}
		fmt.Fprintf(&b, "<!ELEMENT %s %s>\n", name, content)
		for _, attribute := range []string{"p", "q"} {
			if use := pick(rng, "", "#IMPLIED", "#REQUIRED"); use != "" {
				fmt.Fprintf(&b, "<!ATTLIST %s %s (1|2|x) %s>\n", name, attribute, use)
			}
		}
	}
	return b.String()
}

// A trial is a schema with valid documents, and others that are a little off.
type trial struct {
	file      string
	documents []string
}

func trials(t *testing.T) []trial {
	rng := rand.New(rand.NewPCG(1, 2))
	all := []trial{{orders, mutations(rng, string(must(os.ReadFile("../../syntax/schema/testdata/orders/sample.xml"))), 400)}}
	for len(all) <= *schemas {
		dtd := randomDTD(rng)
		maker, err := generate.FromDTD(fstest.MapFS{"r.dtd": {Data: []byte(dtd)}}, "r.dtd", "")
		if err != nil {
			continue // it has no finite document
		}
		next := trial{file: filepath.Join(t.TempDir(), "r.dtd")}
		if err := os.WriteFile(next.file, []byte(dtd), 0o600); err != nil {
			t.Fatal(err)
		}
		for range 6 {
			var xml strings.Builder
			if err := maker.Write(&xml, generate.Shape{Seed: rng.Uint64(), MaxDepth: 6}); err != nil {
				t.Fatal(err)
			}
			next.documents = append(next.documents, mutations(rng, xml.String(), 5)...)
		}
		all = append(all, next)
	}
	return all
}

// mutations returns a document, and copies with an element or attribute dropped,
// doubled or moved, or with text put in.
func mutations(rng *rand.Rand, xml string, n int) []string {
	type span struct{ from, inside, to int }
	var elements, open []span
	for _, at := range regexp.MustCompile(`<[^>]*>`).FindAllStringIndex(xml, -1) {
		if xml[at[0]+1] != '/' {
			open = append(open, span{at[0], at[1], 0})
		}
		if last := len(open) - 1; xml[at[0]+1] == '/' || xml[at[1]-2] == '/' {
			open[last].to = at[1]
			elements, open = append(elements, open[last]), open[:last]
		}
	}
	attributes := regexp.MustCompile(` (p|q|id|by|vip|unit|xsi:\w+|xmlns)="[^"]*"`).FindAllStringIndex(xml, -1)
	all := []string{xml}
	for tries := 0; len(all) < n && tries < 10*n; tries++ {
		e, other := elements[rng.IntN(len(elements))], elements[rng.IntN(len(elements))]
		changed, tagEnd := "", len(strings.TrimRight(xml[:other.inside], "/>"))
		switch rng.IntN(6) {
		case 0:
			changed = xml[:e.from] + xml[e.to:]
		case 1:
			changed = xml[:e.to] + xml[e.from:]
		case 2:
			changed = xml[:other.inside] + xml[e.from:e.to] + xml[other.inside:]
		case 3:
			changed = xml[:e.inside] + pick(rng, "x", " ") + xml[e.inside:]
		case 4, 5:
			if len(attributes) > 0 {
				a := attributes[rng.IntN(len(attributes))]
				changed = pick(rng, xml[:a[0]]+xml[a[1]:], xml[:tagEnd]+xml[a[0]:a[1]]+xml[tagEnd:])
			}
		}
		if _, err := codec.Read(strings.NewReader(changed), codec.Options{}); err == nil {
			all = append(all, changed)
		}
	}
	return all
}

func TestAgreesWithXmllint(t *testing.T) {
	xmllint, valid, invalid := testenv.Program(t, "xmllint"), 0, 0
	for _, trial := range trials(t) {
		folder, model := t.TempDir(), load(trial.file).Model()
		args := []string{"--noout", "--nonet", map[bool]string{true: "--schema", false: "--dtdvalid"}[model.XSD], trial.file}
		for i, xml := range trial.documents {
			args = append(args, filepath.Join(folder, fmt.Sprint(i, ".xml")))
			if err := os.WriteFile(args[len(args)-1], []byte(xml), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		out, _ := exec.Command(xmllint, args...).CombinedOutput() // it fails if any is invalid
		for i, xml := range trial.documents {
			refused := strings.Contains(string(out), args[4+i]+" fails to validate") || strings.Contains(string(out), args[4+i]+" does not validate")
			err := validate.Document(model, read(xml))
			if refused != (err != nil) {
				t.Fatalf("%s\n%s\nxmllint refuses it: %v; here: %v", must(os.ReadFile(trial.file)), xml, refused, err)
			} else if refused {
				invalid++
			} else {
				valid++
			}
		}
	}
	if t.Logf("%d valid and %d invalid documents", valid, invalid); min(valid, invalid) < 100 {
		t.Error("too few of one kind")
	}
}

func evaluate(queries []*sxp.Query) func(*codec.Document) []sqit.Result {
	index := sqit.New()
	for _, q := range queries {
		index.Insert(q)
	}
	return func(doc *codec.Document) []sqit.Result {
		results := make([]sqit.Result, len(queries))
		for _, m := range index.Evaluate(doc) {
			results[m.ID] = m.Result
		}
		return results
	}
}

func inside(doc *codec.Document, inner, outer sqit.Result) bool {
	held := map[codec.Node]bool{}
	for _, n := range doc.Tree().Expand(outer.Nodes) {
		held[n] = true
	}
	for _, n := range doc.Tree().Expand(inner.Nodes) {
		for ; !held[n]; n = doc.Tree().Parent(n) {
			if n == 0 {
				return false
			}
		}
	}
	return true
}

func randomQueries(seed uint64, xsd bool) (queries []*sxp.Query) {
	random, rng := oracle.NewRandom(seed), rand.New(rand.NewPCG(seed, 3))
	random.Plain = seed%3 > 0
	names, count := regexp.MustCompile(`@[pq]\b|\b[abc]\b`), 120
	if xsd {
		count = 1200
	}
	for i := range count {
		text := []func() string{random.Pattern, random.Pattern, random.Query}[i%3]()
		ns := oracle.Namespaces()
		text = names.ReplaceAllStringFunc(text, func(name string) string {
			switch {
			case !xsd && name == "c":
				return pick(rng, "c", "d", "e")
			case !xsd:
				return name
			case name[0] == '@':
				return pick(rng, "@id", "@vip", "@p", "@by", "@n:type", "@m:seen")
			}
			return pick(rng, "orders", "order", "order", "buyer", "name", "vat", "phone", "item", "raw", "b", "card", "number", "size", "w", "note", "em")
		})
		if xsd {
			ns = map[string]string{"": pick(rng, "*", "*", "urn:orders"), "n": schema.InstanceSpace, "m": "urn:parties"}
		}
		queries = append(queries, must(sxp.Parse(text, ns)))
	}
	return queries
}

// On valid documents a rewritten query gives what it gave, one that can never
// match does not, and what is proved to cover does. The loose schema keeps its
// promise on documents that only have its paths.
func TestRewritingIsSound(t *testing.T) {
	changed, never, sharper, onlyPaths := 0, 0, 0, 0
	for seed, trial := range trials(t) {
		s := load(trial.file)
		plain := randomQueries(uint64(seed), s.Model().XSD)
		var tight, loose []*sxp.Query
		var impossible []int
		for i, q := range plain {
			rewritten, why := s.Rewrite(q)
			loosely, _ := s.Loose().Rewrite(q)
			if tight, loose = append(tight, rewritten), append(loose, loosely); why != "" {
				impossible = append(impossible, i)
			} else if rewritten != q {
				changed++
			}
		}
		var covering [][2]int
		for i := range 120 {
			for j := range 120 {
				if before, after := sxp.Covers(plain[i], plain[j]), sxp.Covers(tight[i], tight[j]); before && !after {
					t.Fatalf("the schema lost the proof that %s covers %s", plain[i], plain[j])
				} else if after && !before {
					covering = append(covering, [2]int{i, j})
				}
			}
		}
		never, sharper = never+len(impossible), sharper+len(covering)
		wanted, tightly, loosely := evaluate(plain), evaluate(tight), evaluate(loose)
		for _, xml := range trial.documents[:min(len(trial.documents), 60)] {
			doc := read(xml)
			fail := func(format string, args ...any) {
				t.Helper()
				t.Fatalf("%s\n%s\n%s", must(os.ReadFile(trial.file)), xml, fmt.Sprintf(format, args...))
			}
			valid := validate.Document(s.Model(), doc) == nil
			if !validate.Paths(s.Model(), doc.Paths()) {
				if valid {
					fail("it is valid, and its paths are not")
				}
				continue
			}
			want := wanted(doc)
			compare := func(queries []*sxp.Query, got []sqit.Result) {
				for i := range want {
					if !reflect.DeepEqual(got[i], want[i]) {
						fail("%s as %s gives %v, want %v", plain[i], queries[i].Key(), got[i], want[i])
					}
				}
			}
			if compare(loose, loosely(doc)); !valid {
				onlyPaths++
				continue
			}
			compare(tight, tightly(doc))
			for _, i := range impossible {
				if want[i].Count() > 0 {
					fail("%s does match", plain[i])
				}
			}
			for _, pair := range covering {
				if !inside(doc, want[pair[1]], want[pair[0]]) {
					fail("%s does not cover %s", plain[pair[0]], plain[pair[1]])
				}
			}
		}
	}
	t.Logf("%d queries changed, %d never match, %d new proofs, %d invalid documents with valid paths", changed, never, sharper, onlyPaths)
	if min(changed, never, sharper, onlyPaths) < 100 {
		t.Error("too few of one kind")
	}
}
