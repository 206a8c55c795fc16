package placement

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

func parse(t testing.TB, text string) *sxp.Query {
	t.Helper()
	q, err := sxp.Parse(text, nil)
	if err != nil {
		t.Fatal(err)
	}
	return q
}

func pathsOf(t testing.TB, xml string) []codec.Path {
	t.Helper()
	doc, err := codec.Read(strings.NewReader(xml), codec.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return doc.Paths()
}

// mirror is the tree as a caller who sees only the moves knows it.
type mirror map[ID]ID

func (m mirror) apply(t *testing.T, moves []Move) {
	t.Helper()
	seen := map[ID]bool{}
	for _, move := range moves {
		if before, known := m[move.Sub]; known && before == move.To || seen[move.Sub] {
			t.Fatalf("needless move %v in %v", move, moves)
		}
		m[move.Sub], seen[move.Sub] = move.To, true
		for a := move.To; a != Server; a = m[a] {
			if a == move.Sub {
				t.Fatalf("move %v of %v makes a cycle", move, moves)
			}
		}
	}
}

func checkInvariants(t *testing.T, tree *Tree, m mirror) {
	t.Helper()
	if len(m) != len(tree.subs) {
		t.Fatalf("%d subscriptions, the moves tell of %d", len(tree.subs), len(m))
	}
	used, spent := map[*peer]int{}, 0.0
	for id, s := range tree.subs {
		height, subtree := int8(0), int32(1)
		for _, c := range s.children {
			height, subtree = max(height, c.height+1), subtree+c.subtree
		}
		if subtree != s.subtree {
			t.Fatalf("%d counts %d in its subtree of %d", id, s.subtree, subtree)
		}
		if !s.placed || m[id] != tree.Parent(id) || tree.Depth(id) > MaxDepth || height != s.height {
			t.Fatalf("%d: placed %v under %d, mirrored under %d, depth %d, height %d for %d", id, s.placed, tree.Parent(id), m[id], tree.Depth(id), s.height, height)
		}
		p := s.parent
		if p == nil {
			spent += s.uplinkShare()
			if s.group.class().underServer[s.slot] != s {
				t.Fatalf("%d is missing from the top of its class", id)
			}
			continue
		}
		covers := p.group.seemsToCover(s.group)
		if !tree.Guessed(id) {
			covers = sxp.Covers(p.group.query, s.group.query)
		}
		if !covers || p.leaf || p.gone || p.group.channel != s.group.channel || s.peer.refuses[p.peer.name] || !slices.Contains(tree.Children(p.id), id) {
			t.Fatalf("%d (%s) may not be under %d (%s)", id, s.group.query, p.id, p.group.query)
		}
		if p.peer != s.peer {
			used[p.peer]++
		}
	}
	if math.Abs(spent-tree.spent) > 1 {
		t.Fatalf("the server sends %g bytes a second, and counts %g", spent, tree.spent)
	}
	for _, p := range tree.peers {
		if used[p] != p.used || p.used > p.budget {
			t.Fatalf("%s serves %d, counts %d, may serve %d", p.name, used[p], p.used, p.budget)
		}
	}
}

func randomRun(t *testing.T, seed uint64) (all [][]Move) {
	r := rand.New(rand.NewPCG(seed, 0))
	var queries []*sxp.Query
	for text := range strings.FieldsSeq(`/ /a /* /a/b /*/b //b /a/b/c //c /a[d]/b /a/b[c] /a/b[@x>1] /a/b[@x>2] /a/d /a/b|/a/d /a/b[1] count(//b) //@x /z/b`) {
		queries = append(queries, parse(t, text))
	}
	docs := []string{`<a><b x="1"><c>t</c></b><d/></a>`, `<a><b/><b><c/></b></a>`, `<z><b><c/></b><c/></z>`}
	tree, m := New(), mirror{}
	tree.SetUplink(int64(seed%2) * 1e6)
	var live []ID
	peers, budgets := 3+r.IntN(60), 2+r.IntN(4)
	somePeer := func() string { return fmt.Sprint("p", r.IntN(peers)) }
	for step := range 400 {
		var moves []Move
		channel := fmt.Sprint("c", r.IntN(5)/4)
		switch op := r.IntN(20); {
		case op < 9:
			live = append(live, ID(step+1))
			join := tree.Join
			if op == 0 {
				join = tree.JoinAsLeaf
			}
			moves = join(ID(step+1), somePeer(), channel, queries[r.IntN(1+r.IntN(len(queries)))])
		case op < 11:
			r.Shuffle(len(live), func(i, j int) { live[i], live[j] = live[j], live[i] })
			n := min(len(live), 1+r.IntN(4))
			moves = tree.Leave(live[:n]...)
			for _, id := range live[:n] {
				delete(m, id)
			}
			live = live[n:]
		case op < 17:
			name := somePeer()
			tree.Locate(name, fmt.Sprint(len(name)))
			tree.SetMeasures(name, Measures{Delay: r.Float64() / 5})
			if step%8 == 0 {
				moves = tree.SetLagging(name, step%16 == 0)
			} else {
				moves = tree.SetBudget(name, r.IntN(budgets))
			}
		case op < 19:
			if child, parent := somePeer(), somePeer(); step%3 > 0 {
				moves = tree.Refuse(child, parent)
			} else {
				moves = tree.Forgive(child, parent)
			}
		case step%2 == 0:
			sample := Sample{Documents: float64(r.IntN(4)), Seconds: 1}
			for _, id := range live {
				sample.Results = append(sample.Results, ResultSize{id, r.ExpFloat64() * 50_000})
			}
			moves = tree.Reconsider(tree.Observe(channel, sample)...)
		default:
			moves = tree.Reconsider(tree.Learn(channel, pathsOf(t, docs[r.IntN(1+step*len(docs)/400)]))...)
		}
		m.apply(t, moves)
		checkInvariants(t, tree, m)
		all = append(all, moves)
	}
	tree.Leave(live...)
	for i := range peers {
		tree.SetBudget(fmt.Sprint("p", i), 0)
	}
	if len(tree.subs)+len(tree.peers)+len(tree.channels) > 0 {
		t.Fatal("something is remembered after everyone has left")
	}
	return all
}

func TestInvariantsUnderRandomOperations(t *testing.T) {
	for seed := range uint64(32) {
		if moves := randomRun(t, seed); seed < 3 && !reflect.DeepEqual(moves, randomRun(t, seed)) {
			t.Fatalf("seed %d gave other moves the second time", seed)
		}
	}
}

func TestEqualQueriesStayShallowUnderChurn(t *testing.T) {
	const n, budget = 2000, 8
	tree, q, r := New(), parse(t, "/a"), rand.New(rand.NewPCG(1, 1))
	var live []ID
	for id := ID(1); id <= 3*n; id++ {
		name := fmt.Sprint(id)
		tree.SetBudget(name, budget)
		if moves := tree.Join(id, name, "c", q); len(moves) != 1 {
			t.Fatalf("a join made %d moves", len(moves))
		}
		if live = append(live, id); len(live) > n {
			i := r.IntN(len(live))
			if moves := tree.Leave(live[i]); len(moves) > budget+1 {
				t.Fatalf("a leave made %d moves", len(moves))
			}
			live = slices.Delete(live, i, i+1)
		}
	}
	top, deepest := 0, 0
	for _, id := range live {
		if deepest = max(deepest, tree.Depth(id)); tree.Parent(id) == Server {
			top++
		}
	}
	if top != 1 || deepest > 5 { // a full tree has depth 4
		t.Errorf("%d under the server, depth %d", top, deepest)
	}
}

func BenchmarkJoin(b *testing.B) {
	paths := pathsOf(b, `<a><b x="1"><c>t</c></b></a>`)
	for name, peers := range map[string]int{"one peer": 1, "many peers": 1 << 30} {
		b.Run(name, func(b *testing.B) {
			tree := New()
			for i := 0; b.Loop(); i++ {
				text, peer := fmt.Sprintf("/a/b[@x='%d']/c", i), fmt.Sprint(i%peers)
				if i%50 == 49 {
					text = [...]string{"/a/b", "//c", "/*"}[i%3]
				}
				if i < peers {
					tree.SetBudget(peer, 8)
				}
				if tree.Join(ID(i+1), peer, "c", parse(b, text)); i == 0 {
					tree.Reconsider(tree.Learn("c", paths)...)
				}
			}
		})
	}
}
