package xquery

import (
	"slices"

	"github.com/cockroachdb/apd/v3"

	"github.com/twigcast/twigcast/codec"
)

// typeNames has the names of the atomic types, less the prefix xs.
var typeNames = [...]string{
	untyped: "untypedAtomic", text: "string", boolean: "boolean", integer: "integer", decimal: "decimal", double: "double",
	dateTime: "dateTime", date: "date", timeOfDay: "time",
	dayTimeDuration: "dayTimeDuration", yearMonthDuration: "yearMonthDuration", duration: "duration",
}

// atomicType returns the type with a name in the namespace xs.
func atomicType(local string) (itemType, bool) {
	if local == "int" || local == "long" {
		return integer, true
	}
	i := slices.Index(typeNames[:], local)
	return itemType(max(i, 0)), i > 0
}

// cast converts an atomic value to a type, or fails.
func (ev *Evaluator) cast(it Item, to itemType) Item {
	converted, ok := ev.tryCast(it, to)
	switch {
	case ok:
	case it.typ.isText():
		failAt(it, "%.40q is not %s", it.text, to)
	default:
		failAt(it, "%s is %s, and cannot become %s", it, it.typ, to)
	}
	return converted.from(it)
}

func (ev *Evaluator) tryCast(it Item, to itemType) (Item, bool) {
	isNumeric := it.typ.isNumber() || it.typ == boolean
	switch {
	case it.typ == to:
		return it, true
	case to.isText():
		return Item{typ: to, text: it.bytes()}, true
	case it.typ.isText():
		ev.spend(int64(len(it.text)))
		return parseAs(it.text, to)
	case isNumeric && to == boolean:
		return Boolean(it.number != 0 && !it.isNaN()), true
	case isNumeric && to == double:
		return Double(it.number), true
	case it.typ == double && it.number-it.number != 0: // NaN or infinite
		return Item{}, false
	case isNumeric && to == decimal:
		return exact(it.decimal(), to), true
	case isNumeric && to == integer:
		return exact(quantize(it.decimal(), 0, apd.RoundDown), to), true
	case it.typ == dateTime && to.isMoment(), it.typ == date && to == dateTime:
		return moment(it.time(), to, it.hasZone), true
	case it.typ.isDuration() && to == yearMonthDuration:
		return Item{typ: to, months: it.months}, true
	case it.typ.isDuration() && to == dayTimeDuration:
		return Item{typ: to, number: it.number, nanos: it.nanos}, true
	case it.typ.isDuration() && to == duration:
		it.typ = to
		return it, true
	}
	return Item{}, false
}

func parseAs(s []byte, to itemType) (Item, bool) {
	if to == double {
		n, ok := ParseDouble(s)
		return Double(n), ok
	}
	switch s = trimSpace(s); {
	case to.isNumber():
		return parseExact(s, to)
	case to.isMoment():
		return parseMoment(string(s), to)
	case to.isDuration():
		return parseDuration(string(s), to)
	}
	isTrue := string(s) == "true" || string(s) == "1"
	return Boolean(isTrue), isTrue || string(s) == "false" || string(s) == "0"
}

// sequenceType is a type as a query writes it, such as xs:integer? or element(a)*.
type sequenceType struct {
	written  string
	min, max int // items
	class    typeClass
	atomic   itemType   // for oneAtomicType
	kind     codec.Kind // for oneNodeKind
	// A node must have this name, unless local is empty. The space "*" is any.
	space, local string
}

type typeClass uint8

const (
	anyItem typeClass = iota
	anyNodeKind
	oneNodeKind
	anyAtomicType
	anyNumber
	oneAtomicType
)

func (ev *Evaluator) hasType(it Item, t *sequenceType) bool {
	switch t.class {
	case anyNodeKind:
		return it.typ == node
	case oneNodeKind:
		if it.typ != node {
			return false
		}
		p := ev.pathOf(it)
		return p.Kind == t.kind && (t.local == "" || t.local == p.Local && (t.space == "*" || t.space == p.Space))
	case anyAtomicType:
		return it.typ != node
	case anyNumber:
		return it.typ.isNumber()
	case oneAtomicType:
		return it.typ == t.atomic || it.typ == integer && t.atomic == decimal || it.typ.isDuration() && t.atomic == duration
	}
	return true
}

func (ev *Evaluator) instanceOf(items []Item, t *sequenceType) bool {
	ev.spend(int64(len(items)))
	for _, it := range items {
		if !ev.hasType(it, t) {
			return false
		}
	}
	return len(items) >= t.min && len(items) <= t.max
}

func (ev *Evaluator) castable(items []Item, t *sequenceType) (ok bool) {
	if len(items) != 1 {
		return len(items) == 0 && t.min == 0
	}
	return ev.try(func() { _, ok = ev.tryCast(ev.atomize(items[0]), t.atomic) }) && ok
}

// convert pushes a value that must have a declared type. As for a function's
// argument, a node gives its value, and an exact number can become a double.
func (ev *Evaluator) convert(e *Expr, f *focus) {
	mark, t := len(ev.stack), e.typ
	ev.eval(e.Args[0], f)
	items := ev.stack[mark:]
	if n := len(items); n == 0 && t.min > 0 {
		fail("%s must be %s, but is empty", e.Name, t.written)
	} else if n > t.max {
		failAt(items[0], "%s must be %s, but has %d items", e.Name, t.written, n)
	}
	for i, it := range items {
		if t.class >= anyAtomicType {
			it = ev.keep(it)
		}
		if t.class == anyNumber && it.typ == untyped {
			it = ev.cast(it, double)
		} else if t.class == oneAtomicType && (it.typ == untyped || t.atomic == double && it.typ.isNumber()) {
			it = ev.cast(it, t.atomic)
		}
		if !ev.hasType(it, t) {
			failAt(it, "%s must be %s, but is %s", e.Name, t.written, it.typ)
		}
		items[i] = it
	}
}
