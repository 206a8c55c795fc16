package xquery

import (
	"fmt"
	"strings"

	"github.com/twigcast/twigcast/internal/syntax/xpath"
)

// Printer writes expressions of the Portable dialect as standard XQuery. No string
// of the user's gets into the text: each becomes an external variable, and a
// namespace a prefix.
type Printer struct {
	// Strings are the values of $s0, $s1 and so on.
	Strings []string
	// Namespaces binds the prefixes n0, n1 and so on.
	Namespaces map[string]string
	// Collection is written in place of any call of collection().
	Collection string

	prefixes map[string]string
}

func (p *Printer) join(args []*Expr, before, separator, after string) string {
	texts := make([]string, len(args))
	for i, arg := range args {
		texts[i] = before + p.Print(arg) + after
	}
	return strings.Join(texts, separator)
}

// Print returns the text of e, which can stand as an operand or a step.
func (p *Printer) Print(e *Expr) string {
	switch e.Kind {
	case Constant:
		return p.constant(e.Items)
	case Variable:
		return e.Var.printed()
	case Context:
		return "."
	case Root:
		return "(/self::node())"
	case Sequence:
		return "(" + p.join(e.Args, "", ", ", "") + ")"
	case Or:
		return "(" + p.join(e.Args, "", " or ", "") + ")"
	case And:
		return "(" + p.join(e.Args, "", " and ", "") + ")"
	case Compare:
		return "(" + p.join(e.Args, "", " "+e.Op.String()+" ", "") + ")"
	case Negate:
		return "(-" + p.Print(e.Args[0]) + ")"
	case If:
		return "(if (" + p.Print(e.Args[0]) + ") then " + p.Print(e.Args[1]) + " else " + p.Print(e.Args[2]) + ")"
	case NodeOrder, ValueCompare, Arithmetic, Combine:
		return "(" + p.join(e.Args, "", " "+e.Name+" ", "") + ")"
	case Call:
		if e.Calls("collection") {
			return p.Collection
		}
		return e.Name + "(" + p.join(e.Args, "", ", ", "") + ")"
	case Path:
		text := p.Print(e.Args[0])
		for _, step := range e.Args[1:] {
			if step.Kind == Path {
				text += "/(" + p.Print(step) + ")"
			} else {
				text += "/" + p.Print(step)
			}
		}
		return text
	case Step:
		return p.step(e) + p.join(e.Args, "[", "", "]")
	case Filter:
		return "(" + p.Print(e.Args[0]) + ")" + p.join(e.Args[1:], "[", "", "]")
	case Some:
		return "(some " + e.Var.printed() + " in " + p.join(e.Args, "", " satisfies ", "") + ")"
	case Every:
		// BaseX 9.7 takes "every" over an absent attribute to be false.
		return "empty(for " + e.Var.printed() + " in " + p.join(e.Args, "", " where not(", "") + ") return 1)"
	case FLWOR:
		return p.flwor(e)
	case SortKey:
		if e.descending {
			return p.Print(e.Args[0]) + " descending"
		}
		return p.Print(e.Args[0])
	case Attribute:
		return " " + e.Name + `="` + p.join(e.Args, "{", "", "}") + `"`
	}
	n := 0
	for n < len(e.Args) && e.Args[n].Kind == Attribute {
		n++
	}
	return "(<" + e.Name + p.join(e.Args[:n], "", "", "") + ">" + p.join(e.Args[n:], "{", "", "}") + "</" + e.Name + ">)"
}

// printed cannot be the name of another variable, the printer's or its caller's.
func (v *Var) printed() string {
	return fmt.Sprintf("$%s_%d", strings.ReplaceAll(v.Name, ":", "_"), v.slot)
}

func (p *Printer) constant(items []Item) string {
	texts := make([]string, len(items))
	for i, it := range items {
		switch s := it.String(); {
		case it.typ == text:
			texts[i], p.Strings = fmt.Sprintf("$s%d", len(p.Strings)), append(p.Strings, s)
		case strings.HasSuffix(s, "INF"):
			texts[i] = strings.Replace(s, "INF", "1e999", 1)
		case it.typ == double && !strings.Contains(s, "E"):
			texts[i] = s + "e0"
		case it.typ == decimal && !strings.Contains(s, "."):
			texts[i] = s + ".0"
		default:
			texts[i] = s
		}
	}
	if len(items) == 1 && texts[0][0] != '-' {
		return texts[0]
	}
	return "(" + strings.Join(texts, ", ") + ")"
}

func (p *Printer) flwor(e *Expr) string {
	text := "("
	for _, clause := range e.Args[:len(e.Args)-1] {
		switch clause.Kind {
		case For:
			text += "for " + clause.Var.printed() + " in " + p.Print(clause.Args[0])
		case Let:
			text += "let " + clause.Var.printed() + " := " + p.Print(clause.Args[0])
		case Where:
			text += "where " + p.Print(clause.Args[0])
		default:
			text += "stable order by " + p.join(clause.Args, "", ", ", "")
		}
		text += " "
	}
	return text + "return " + p.Print(e.Last()) + ")"
}

func (p *Printer) step(e *Expr) string {
	t, axis := e.Test, e.Axis.String()+"::"
	switch e.Axis {
	case xpath.Child:
		axis = ""
	case xpath.AttributeAxis:
		axis = "@"
	}
	switch t.Kind {
	case xpath.Text:
		return axis + "text()"
	case xpath.Comment:
		return axis + "comment()"
	case xpath.AnyNode:
		return axis + "node()"
	case xpath.Instruction:
		return axis + strings.Replace("processing-instruction('"+t.Local+"')", "''", "", 1)
	}
	name := t.Local
	if name == "" {
		name = "*"
	}
	switch {
	case t.AnySpace && name != "*":
		return axis + "*:" + name
	case t.Space == xpath.XMLNamespace:
		return axis + "xml:" + name
	case t.Space == "":
		return axis + name
	case p.prefixes == nil:
		p.prefixes, p.Namespaces = map[string]string{}, map[string]string{}
	}
	if p.prefixes[t.Space] == "" {
		prefix := fmt.Sprintf("n%d", len(p.prefixes))
		p.prefixes[t.Space], p.Namespaces[prefix] = prefix, t.Space
	}
	return axis + p.prefixes[t.Space] + ":" + name
}
