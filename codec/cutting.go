package codec

import (
	"fmt"
	"slices"
	"strings"
)

// Cutting says how a document is cut into fragments.
type Cutting struct {
	// MaxSize bounds every fragment's [Block.FragmentSize]. It must be at least
	// [MinFragmentSize]; more than 4 MiB counts as that.
	MaxSize int
	// Detail is how much the headers tell.
	Detail Detail
	// Rules, which may be empty, has one for each of Paths, a directory's.
	Rules []Rule
	Paths []Path
}

// MinFragmentSize is the least Cutting.MaxSize.
const MinFragmentSize = 64

// A Rule says where the nodes of a path go. Attributes and white space stay
// with the node before them, whatever their rule.
type Rule struct {
	Group int  // a fragment has nodes of one group
	Alone bool // each node starts a fragment
	Key   bool // queries look for particular values here, so headers summarise them first
}

// addRules adds a cutting's paths to an empty table, and returns their rules.
func (t *pathTable) addRules(cutting Cutting) []Rule {
	if len(cutting.Rules) == 0 {
		return nil
	}
	ids := t.add(cutting.Paths)
	rules := make([]Rule, len(t.paths))
	for i, id := range ids {
		rules[id] = cutting.Rules[i]
	}
	return rules
}

func (c *Cutter) errNoRoom(path PathID) error {
	var steps []string
	for ; path != 0; path = c.table.paths[path].Parent {
		if p := &c.table.paths[path]; p.Kind.hasName() {
			steps = append([]string{p.Name()}, steps...)
		}
	}
	if shown := 3; len(steps) > 2*shown {
		steps = slices.Replace(steps, shown, len(steps)-shown, "…")
	}
	return fmt.Errorf("fragments of %d bytes are too small: the names and namespace declarations down to %.200q fill one",
		c.cutting.MaxSize, "/"+strings.Join(steps, "/"))
}
