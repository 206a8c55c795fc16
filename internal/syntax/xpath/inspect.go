package xpath

import (
	"fmt"
	"math"
	"strings"
)

// ConstantNumber returns the number that an expression converts to, if it is a
// numeral, a string, or epoch() or number() of a string, perhaps with a minus. The
// number may be NaN.
func ConstantNumber(e Expr) (n float64, constant bool) {
	switch e := e.(type) {
	case *Numeral:
		return e.Value, true
	case *Literal:
		return ParseNumber([]byte(e.Text)), true
	case *Negation:
		n, constant = ConstantNumber(e.Operand)
		return -n, constant
	case *Call:
		if e.Func == FnNumber {
			return ConstantNumber(e.Args[0])
		}
		if e.Func != FnEpoch {
			break
		}
		if text, ok := e.Args[0].(*Literal); ok {
			return ParseTime([]byte(text.Text)), true
		}
	}
	return 0, false
}

// Calls reports whether an expression calls a function anywhere.
func Calls(e Expr, f Func) (found bool) {
	Walk(e, func(inner Expr) {
		call, ok := inner.(*Call)
		found = found || ok && call.Func == f
	})
	return found
}

// Warning describes the first comparison in a query that is valid XPath but can
// never hold, such as @added > "2026-03-01". It returns "" if there is none. Most
// queries are cleared by their text, without a call for their tree.
func Warning(text string, tree func() Expr) (warning string) {
	if !strings.ContainsAny(text, `'"`) || !strings.ContainsAny(text, "<>") && !strings.Contains(text, "epoch") {
		return ""
	}
	Walk(tree(), func(inner Expr) {
		b, ok := inner.(*Binary)
		if !ok || !b.Op.Compares() || warning != "" {
			return
		}
		for _, side := range [...]Expr{b.Left, b.Right} {
			if n, constant := ConstantNumber(side); constant && math.IsNaN(n) && warning == "" {
				warning = notANumber(b.Op, side)
			}
		}
	})
	return warning
}

// notANumber words the warning about an operand whose number is NaN.
func notANumber(op Op, operand Expr) string {
	if call, ok := operand.(*Call); ok && call.Func == FnEpoch {
		return fmt.Sprintf("epoch(%.60q) is NaN: write the time as in 2026-03-01T12:00:00Z", call.Args[0].(*Literal).Text)
	}
	text, ok := operand.(*Literal)
	if !ok || op == Equal || op == NotEqual {
		return ""
	}
	cause := fmt.Sprintf("%s compares numbers, and %.60q is not one, so the comparison is always false", op, text.Text)
	if math.IsNaN(ParseTime([]byte(text.Text))) {
		return cause + "; to compare times, put both sides in epoch()"
	}
	return fmt.Sprintf("%s; to compare times, put both sides in epoch(), as in epoch(@date) %s epoch(%.60q)", cause, op, text.Text)
}
