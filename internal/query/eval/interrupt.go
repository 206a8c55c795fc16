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

// match runs a regular expression, which is the one step that can take long by itself.
func (ev *Evaluator) match(re *regexp.Regexp, text []byte, cost int) bool {
	matched, err := MatchChecked(re, text, cost, ev.check)
	if err != nil {
		panic(failure{err})
	}
	return matched
}

// MatchCost is the work of running a regular expression of some size on a text.
func MatchCost(size int, text []byte) int { return costOfEntry + (len(text)+1)*(1+size/4) }

// MatchChecked runs a regular expression. If that is costly and check is not nil,
// it ends early with the first error that check returns.
func MatchChecked(re *regexp.Regexp, text []byte, cost int, check func() error) (bool, error) {
	const costly = 32 * workBetweenChecks
	if check == nil || cost < costly {
		return re.Match(text), nil
	}
	return re.MatchReader(&checkedText{text: bytes.NewReader(text), check: check, runeCost: cost / (len(text) + 1)}), check()
}

// checkedText ends early once its check fails.
type checkedText struct {
	text                io.RuneReader
	check               func() error
	runeCost, unchecked int
}

func (t *checkedText) ReadRune() (r rune, size int, err error) {
	t.unchecked += t.runeCost
	if t.unchecked > workBetweenChecks {
		t.unchecked = 0
		if err := t.check(); err != nil {
			return 0, 0, err
		}
	}
	return t.text.ReadRune()
}
