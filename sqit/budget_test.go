package sqit

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
)

// workMeter is a context that counts how often it is asked, which follows the work
// done, and that may end after some number of times.
type workMeter struct {
	context.Context
	asked atomic.Int64
	limit int64
}

func (w *workMeter) Err() error {
	if w.asked.Add(1) > w.limit && w.limit > 0 {
		return context.Canceled
	}
	return nil
}

// costlyQueries gives the nth of each kind of query that is costly on nestedItems.
var costlyQueries = map[string]func(n int) string{
	"alone":        func(n int) string { return fmt.Sprintf("//item[count(following::*) = %d]", n) },
	"regexp":       func(n int) string { return fmt.Sprintf(`/r[matches(., '(.?){8}\d{2,%d}')]`, 2+n) },
	"regexp alone": func(n int) string { return fmt.Sprintf("/r[1][matches(concat(., ''), '(.?){12}x+%d')]", n) },
	"shared": func(n int) string {
		var tests []string
		for i := range 20 {
			tests = append(tests, fmt.Sprintf(".//*[. != '%d-%d']//none", n, i))
		}
		return "//item[" + strings.Join(tests, " or ") + "]"
	},
}

func nestedItems(t *testing.T) *codec.Document {
	record := strings.Repeat("<item>some text", 20) + "<none/>" + strings.Repeat("</item>", 20)
	return readForTest(t, "<r>"+strings.Repeat(record, 500)+"<last>1</last></r>", codec.Options{})
}

func TestTotalBudgetBoundsCostlyQueriesAndSparesCheapOnes(t *testing.T) {
	const total, costly = 4_000_000, 100
	doc := nestedItems(t)
	for kind, query := range costlyQueries {
		ix := New()
		for n := range costly {
			ix.Insert(parseForTest(t, query(n)))
		}
		for _, cheap := range []string{"/r[last = 1]/last", "/r/item[7]", "/*/last"} {
			ix.Insert(parseForTest(t, cheap))
		}
		meter := &workMeter{Context: t.Context()}
		matches, err := ix.EvaluateContext(meter, doc, EvaluateOptions{Budget: 100_000, TotalBudget: total})
		over, answered := 0, 0
		for _, m := range matches {
			if m.ID >= costly && m.Count() == 1 {
				answered++
			} else if errors.Is(m.Err, ErrBudget) {
				over++
			}
		}
		if err != nil || answered != 3 || over < costly/2 {
			t.Errorf("%s: %v; %d cheap queries answered, %d costly ones over budget", kind, err, answered, over)
		}
		const mostChecks = 4*total/workBetweenChecks + 4*costly
		if meter.asked.Load() > mostChecks {
			t.Errorf("%s: the work was checked %d times, want at most %d", kind, meter.asked.Load(), mostChecks)
		}
	}
}

func TestUnusedBudgetGoesToTheQueriesThatNeedIt(t *testing.T) {
	ix := New()
	for n := range 100 {
		ix.Insert(parseForTest(t, fmt.Sprintf("/r/item[%d]", n+1)))
	}
	ix.Insert(parseForTest(t, "count(//item[count(*) = 1])"))
	matches, err := ix.EvaluateContext(t.Context(), nestedItems(t), EvaluateOptions{TotalBudget: 1_000_000})
	if err != nil || len(matches) != 101 || matches[100].Err != nil {
		t.Errorf("got %v and %v", matches[len(matches)-1], err)
	}
}

func TestEvaluationStopsWithItsContext(t *testing.T) {
	doc := nestedItems(t)
	for kind, query := range costlyQueries {
		ix := New()
		for n := range 50 {
			ix.Insert(parseForTest(t, query(n)))
		}
		meter := &workMeter{Context: t.Context(), limit: 10}
		if matches, err := ix.EvaluateContext(meter, doc, EvaluateOptions{}); matches != nil || !errors.Is(err, context.Canceled) || meter.asked.Load() > 100 {
			t.Errorf("%s: %d matches and %v, after %d checks", kind, len(matches), err, meter.asked.Load())
		}
		id := ix.Insert(parseForTest(t, "/r/last"))
		if matches := ix.Evaluate(readForTest(t, "<r><last/></r>", codec.Options{})); len(matches) != 1 || matches[0].ID != id {
			t.Errorf("%s: afterwards the index gives %v", kind, matches)
		}
	}
}

func TestNowIsTheGivenTime(t *testing.T) {
	ix, doc := New(), readForTest(t, "<a until='2020-01-02'/>", codec.Options{})
	ix.Insert(parseForTest(t, "/a[epoch(@until) > now()]"))
	for _, now := range []time.Time{time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC), time.Date(2020, 1, 3, 0, 0, 0, 0, time.UTC), {}} {
		matches, err := ix.EvaluateContext(t.Context(), doc, EvaluateOptions{Now: now})
		if want := !now.IsZero() && now.Day() == 1; err != nil || (len(matches) == 1) != want {
			t.Errorf("at %v: %v and %v", now, matches, err)
		}
		if inPart, ok, err := ix.EvaluatePartContext(t.Context(), doc, EvaluateOptions{Now: now}); !ok || err != nil || len(inPart) != len(matches) {
			t.Errorf("at %v, as a part: %v and %v", now, inPart, err)
		}
	}
}
