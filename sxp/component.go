package sxp

// Component is a node of an SXP as the paper draws it.
type Component struct {
	// Label is a simple path such as /a/b or //c, a wildcard step, a value
	// test, or one of "and", "or", "not" and "first".
	Label string
	// Primary is the next component on the way to the result, or nil.
	Primary *Component
	// Secondary holds the predicates on the component's last step.
	Secondary []*Component
}

// Components splits the pattern as the paper's Algorithm 1 does, and returns
// the first component. A component ends before //, on both sides of a
// wildcard, and after a step with predicates.
func (p Pattern) Components() *Component {
	if len(p) == 0 {
		return &Component{Label: "/"}
	}
	var first *Component
	link := &first
	var label []byte
	for i := range p {
		s := &p[i]
		label = s.appendHead(label, false)
		if i+1 == len(p) || len(s.Conds) > 0 || s.Test.wild() || p[i+1].Descendant || p[i+1].Test.wild() {
			*link = &Component{Label: string(label), Secondary: condComponents(s.Conds)}
			link, label = &(*link).Primary, label[:0]
		}
	}
	return first
}

func (t Test) wild() bool { return t.Local == "" && t.Kind != Text && t.Kind != Comment }

func condComponents(conds []*Cond) []*Component {
	var components []*Component
	for _, c := range conds {
		var component *Component
		switch c.Op {
		case Has:
			path := Pattern{*c.Step}
			for last := &path[0]; len(last.Conds) == 1 && last.Conds[0].Op == Has; last = &path[len(path)-1] {
				next := *last.Conds[0].Step
				last.Conds = nil
				path = append(path, next)
			}
			component = path.Components()
		case And, Or, Not:
			component = &Component{Label: [...]string{And: "and", Or: "or", Not: "not"}[c.Op], Secondary: condComponents(c.Args)}
		case First:
			component = &Component{Label: "first", Primary: Pattern(c.Path).Components(), Secondary: condComponents(c.Args)}
		default:
			component = &Component{Label: c.Key()}
		}
		components = append(components, component)
	}
	return components
}
