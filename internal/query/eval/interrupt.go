package eval

import (
	"bytes"
	"io"
	"regexp"
)

// workBetweenChecks is the work after which an interruptible evaluation asks
// whether it is to go on. That is well under a millisecond.
const workBetweenChecks = 1 << 15

// Interrupt has the evaluator call check every so often, and fail with the first
// error that it returns. A context's Err method suits.
func (ev *Evaluator) Interrupt(check func() error) {
	ev.check, ev.reserve, ev.left = check, ev.reserve+ev.left, 0
}

// Spent returns the work done so far.
func (ev *Evaluator) Spent() int64 { return min(ev.budget, ev.budget-ev.reserve-ev.left) }

// refill moves work from the reserve to what may be spent without a check, and
// reports whether the budget allows going on.
func (ev *Evaluator) refill() bool {
	if ev.check == nil {
		return false
	}
	if err := ev.check(); err != nil {
		panic(failure{err})
	}
	more := min(ev.reserve, workBetweenChecks-ev.left)
	ev.left, ev.reserve = ev.left+more, ev.reserve-more
	return ev.left >= 0
}

// match runs a regular expression, which is the one step that can take long by
// itself. A costly one reads its text through checks.
func (ev *Evaluator) match(re *regexp.Regexp, text []byte, cost int) bool {
	const costly = 32 * workBetweenChecks
	if ev.check == nil || cost < costly {
		return re.Match(text)
	}
	matched := re.MatchReader(checkedText{bytes.NewReader(text), ev.check})
	if err := ev.check(); err != nil {
		panic(failure{err})
	}
	return matched
}

// checkedText ends early once its check fails.
type checkedText struct {
	text  io.RuneReader
	check func() error
}

func (t checkedText) ReadRune() (r rune, size int, err error) {
	if err := t.check(); err != nil {
		return 0, 0, err
	}
	return t.text.ReadRune()
}
