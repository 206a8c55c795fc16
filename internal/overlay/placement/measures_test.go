package placement

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

func joinMeasured(t *testing.T, tree *Tree, id ID, site string, m Measures) []Move {
	name := fmt.Sprint(id)
	tree.SetBudget(name, 8)
	tree.Locate(name, site)
	tree.SetMeasures(name, m)
	return tree.Join(id, name, "c", parse(t, "/a"))
}

func TestLaggingPeerGetsNoNewChild(t *testing.T) {
	tree := New()
	joinMeasured(t, tree, 1, "", Measures{})
	tree.SetLagging("1", true)
	tree.Join(2, "2", "c", parse(t, "/a"))
	if parent := tree.Parent(2); parent != Server {
		t.Errorf("the newcomer is under %d, though that lags", parent)
	}
	tree.SetLagging("1", false)
	if parent := tree.Parent(2); parent != 1 {
		t.Errorf("it is under %d once the relay keeps up", parent)
	}
}

func TestBetterMeasuredRelayIsChosen(t *testing.T) {
	good := Measures{Delay: 0.01, Rate: 5e6}
	for _, poor := range []Measures{{Delay: 0.2, Rate: 5e6}, {Delay: 0.01, Rate: 1e5}} {
		for best, measures := range map[ID][2]Measures{1: {good, poor}, 2: {poor, good}} {
			tree := New()
			tree.Refuse("1", "2")
			tree.Refuse("2", "1") // so both are at the top
			joinMeasured(t, tree, 1, "", measures[0])
			joinMeasured(t, tree, 2, "", measures[1])
			joinMeasured(t, tree, 3, "", good)
			if parent := tree.Parent(3); parent != best {
				t.Errorf("of %+v the newcomer went under %d", measures, parent)
			}
		}
	}
}

func TestFarFirstComerGivesUpTheTop(t *testing.T) {
	for seed := range uint64(8) {
		tree, m, r := New(), mirror{}, rand.New(rand.NewPCG(seed, 0))
		for id := ID(1); id <= 300; id++ {
			site := r.IntN(4)
			if id == 1 {
				site = 3
			}
			m.apply(t, joinMeasured(t, tree, id, fmt.Sprint(site), Measures{Delay: [...]float64{0.01, 0.06, 0.06, 0.06}[site]}))
			checkInvariants(t, tree, m)
		}
		var tops []string
		for _, s := range tree.subs {
			if s.parent == nil {
				tops = append(tops, s.peer.site)
			}
		}
		if len(tops) != 1 || tops[0] != "0" {
			t.Errorf("seed %d: the server feeds the sites %v", seed, tops)
		}
	}
}
