package xpath

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"div div div":                  "div div div",
		"* * *":                        "* * *",
		"6 div-3 - -a-b":               "(6 div -3) - -a-b",
		"1 or 2 and 3 = 4 < 5 + 6 * 7": "1 or (2 and (3 = (4 < (5 + (6 * 7)))))",
		"- a | b":                      "-(a | b)",
		"(/) * .5e1":                   "(/) * 5",
		" child :: text / text ( ) ":   "text/text()",
		"p:*/*:é/@xml:lang":            `{"u"}*/*:é/@xml:lang`,
		"(a)[1]//..":                   "((a)[1])/descendant-or-self::node()/parent::node()",
		"name()":                       "name(self::node())",
	} {
		parsed, err := Parse(text, map[string]string{"p": "u"}, Limits{}, nil)
		if err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := string(Append(nil, parsed.Expr)); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestErrorsGivePositionAndCause(t *testing.T) {
	for _, c := range []struct {
		text     string
		position int
		cause    string
	}{
		{" ", 1, "empty"},
		{"/é[b", 5, `expected "]", but the query ends`},
		{"/a/", 4, "expected a name"},
		{"a order", 3, `found "order"`},
		{"a[.='x]", 5, "no closing '"},
		{"a[.=“x”]", 5, "typographic quote"},
		{"a[.=$v]", 5, "variables"},
		{"/q:a", 2, "-N q=URI"},
		{"sideways::a", 1, "unknown axis"},
		{"a[tokenize(.)]", 3, "unknown function tokenize()"},
		{"a/name()", 3, "cannot be a step"},
		{"//item/concat(a, b)", 8, "--field 'NAME=concat(...)'"},
		{"substring(a)", 1, "takes 2 or 3 arguments, not 1"},
		{"count(1)", 7, "count() needs a node-set"},
		{"a | 'b'", 5, "needs a node-set, but this is a string"},
		{"1[1]", 1, "a predicate needs a node-set"},
		{"..[a]", 3, "parent::node()"},
		{"matches(a, '(')", 1, "bad regular expression"},
		{"matches(a, 'x', 'g')", 1, "flag 'g'"},
		{"matches(a, '" + strings.Repeat("x{1000}", 30) + "')", 1, "larger than the limit"},
		{strings.Repeat("(", 9999), 257, "deeper than the limit"},
		{strings.Repeat("-", 9999), 257, "deeper than the limit"},
		{strings.Repeat("1+", 9999), 514, "deeper than the limit"},
		{strings.Repeat("a", DefaultBytes+1), DefaultBytes + 1, "over the limit"},
	} {
		_, err := Parse(c.text, nil, Limits{}, nil)
		if bad := (*SyntaxError)(nil); !errors.As(err, &bad) || bad.Position != c.position || !strings.Contains(bad.Cause, c.cause) {
			t.Errorf("%.40s: %v; want %q at %d", c.text, err, c.cause, c.position)
		}
	}
}

func TestNumbers(t *testing.T) {
	for text, want := range map[string]string{
		" 007.50\n": "7.5", "-.5": "-0.5", "5.": "5", "-0": "0", "0.0000001": "0.0000001",
		"100000000000000000000000": "100000000000000000000000", strings.Repeat("9", 400): "Infinity",
		"": "NaN", "-": "NaN", ".": "NaN", "+1": "NaN", "1e3": "NaN", "1 2": "NaN", "1.2.3": "NaN", "Infinity": "NaN",
	} {
		if got := FormatNumber(ParseNumber([]byte(text))); got != want {
			t.Errorf("%.30q: got %s, want %s", text, got, want)
		}
	}
	rng := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		text := fmt.Sprintf("%d.%d", rng.Uint64()>>rng.IntN(64), rng.Uint64()>>rng.IntN(64))
		if want, _ := strconv.ParseFloat(text, 64); ParseNumber([]byte(text)) != want {
			t.Fatalf("%s is rounded wrongly", text)
		}
	}
	long := []byte("3.14159265358979323846264338327950288419716939937510")
	var pi float64
	if allocs := testing.AllocsPerRun(10, func() { pi = ParseNumber(long) }); allocs != 0 || pi != math.Pi {
		t.Errorf("got %v with %v allocations", pi, allocs)
	}
}

func TestWarning(t *testing.T) {
	for text, want := range map[string]string{
		`//item[@added > "2026-03-01"]`:                 `epoch(@date) > epoch("2026-03-01")`,
		`//a[b['1 Mar 2026' <= c]]`:                     "epoch(",
		`//a[name < 'm']`:                               "always false",
		`//a[epoch(@at) = epoch('03/01/2026')]`:         "is NaN",
		`//a[epoch(@at) > epoch('2026-03-01')]`:         "",
		`//a[@added = "2026-03-01"][price > '10'][b<c]`: "",
	} {
		parsed, err := Parse(text, nil, Limits{}, nil)
		if err != nil {
			t.Fatal(err)
		}
		if got := Warning(text, func() Expr { return parsed.Expr }); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: %q", text, got)
		}
	}
}

func TestBindKeepsValuesAsText(t *testing.T) {
	values := map[string]string{"a": "x", "a-b": `'] | //*["`, "q": "it's", "ref": "$a"}
	for text, want := range map[string]string{
		`//i[.=$a or .='$a' or .="'$a"]`: `//i[.='x' or .='$a' or .="'$a"]`,
		`$a-b`:                           `concat('',"'",'] | //*["')`,
		`concat($q,$ref,$none)`:          `concat("it's",'$a',$none)`,
		`$a = '$a`:                       `'x' = '$a`,
	} {
		if got := Bind(text, values, DefaultBytes); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}
