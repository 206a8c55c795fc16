package archive_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/archive/workload"
	"github.com/twigcast/twigcast/internal/query/xquery/xquerytest"
	"github.com/twigcast/twigcast/internal/test/testenv"
)

// TestLanguageAgreesWithBaseX also sends each query through both drivers.
func TestLanguageAgreesWithBaseX(t *testing.T) {
	oracle := sitesOf(t, "basex", 1)[0]
	folder, files := folderOf(t,
		`<r id="1"><a n="3">x &amp; y</a> <b><c>10</c><c>9</c></b><a n="1e1" m='/"'>é<i>ß<!--></i>--><?q <a>?></i></a><!--note--><?pi data?></r>`,
		`<r id="2" xml:lang="en"><b><c> 2.50 </c></b><a n="-0.5">"q" &lt;t></a></r>`,
		`<r id="3"><a n="1000000"/>text<n:e xmlns:n="urn:n" n:k="v">NaN</n:e></r>`)
	if err := oracle.Build("c", files); err != nil {
		t.Fatal(err)
	}
	queries := strings.Split(strings.ReplaceAll(`count(C), count(C//node()), count(C//@*), count(C//text())
sum(C//c), avg(C//c), min(C//c), max(C//c), sum(C//none), count((avg(C//none), min(C//none)))
sum(C/r/a/@n), max(C/r/a/@n), min(C/r/a/@n), max(C/r/*:e), sum((1, 2.5)), avg((1, 2)), max(("b", "a")), min((3, 1e0))
1e6, 999999e0, 1.5e-7, 0.000001e0, -0e0, 12.50, -3, 1000000, 1e999
C/r/b/c[. > 9], C/r/b/c[. > "9"], C/r/b/c[. = 2.5], C/r/b/c[. != (9, 10)]
C/r/a, C/r/a[1], (C/r/a)[2], C//c[last()], C//c[position() < 2], (C//c)[last()]
C//c/.., C//i/ancestor::*[1], C//c/preceding-sibling::c, C//i/preceding::c[1], C//c[/r/@id = 2]
C/r/a/string(@n), C/r/a/contains(., "&amp;"), C/r/a/starts-with(., 'é'), C/r/a/number(), C/r/count(*)
C/r/a[. = """q"" &lt;t>"], C/r/a[. = 'x &#38; y'], C//comment(), C//processing-instruction("pi")
for $a in C/r/a order by $a/@n return string($a/@n)
for $a in C/r/a stable order by number($a/@n) descending return string($a/@n)
for $r in C/r, $a in $r/a order by $r/b/c[1] descending, string($a) return <o r="{$r/@id}">{$a/node()}</o>
for $r in C/r let $c := $r/b/c where count($c) > 0 where sum($c) > 3 return <s n='a{count($c), 1}''{{}}'>{sum($c)}</s>
for $r in C/r return (every $c in $r/b/c satisfies $c > 5, some $a in $r/a, $c in $r/b/c satisfies $a << $c)
for $a in C/r/a, $b in C/r/b return ($a >> $b, $a is $a, $a/.. is $b/..)
<a> {1, 2}{3} x <b/> {"", ""}&#32;{C/r[@id = 1]/a/text()}</a>, <a>{""}</a>, <a>{(), C/r[@id = 3]}</a>
<a>{C/r[@id = 2]/@*, C/r[@id = 2]/a/@n}t</a>, <a>{C[r/@id = 2]}</a>
let $e := <a><b>1</b><b>2</b></a> return (sum($e/b), count($e/..), string($e), $e/b[2], $e is $e)
let $all := C/r return ($all[@id = 1]/b, count($all/a), $all[2]/a)
C/r/b/c[. > avg(C/r/b/c)], for $r in C/r where $r/b/c = max(C//c) return string($r/@id)
empty(C/r/x), exists(C/r/b), not(C/r/a), fn:count(()) (: a (: nested :) comment :), true() = C/r[1]/@id[. = 1]
C/r/(b, a)/self::a, C/r/text()[contains(., "t")], C/r[b and not(a/i) or @id = 3]/string(@id)
C//c[. = "x"] or C/r/a > 1
contains(C/r/a, "x")
"1" = 1
for $r in C/r order by $r/a return 1
<a>x{C/r/@id}</a>
sum(C/r/a)
string(C/r/b)
(1, 2)[. = 1]/a`, "C", `collection("c")`), "\n")
	answers, statuses := make([]string, len(queries)), make([]int, len(queries))
	for i, query := range queries {
		answer, err := oracle.Ask(query, nil)
		if answers[i] = string(answer); err != nil {
			answers[i], statuses[i] = "", 1
		}
		if isWrong := i >= len(queries)-8; isWrong != (err != nil) {
			t.Errorf("%s: BaseX gave the error %v", query, err)
		}
		t.Log(query)
		twigcast("xquery", "--collection", "c="+folder, "-e", query).Want(t, statuses[i], answers[i])
	}
	onBothDrivers(t, 2, func(t *testing.T, sites []*workload.Site) {
		catalog := catalogOf(t, "c", []workload.Fragment{{Name: "low", Path: "/r", Where: "@id < 2"}, {Name: "high", Path: "/r"}}, sites)
		load(catalog, "c", folder).Want(t, 0, loaded(3))
		for i, query := range queries {
			t.Log(query)
			ask(catalog, query).Want(t, statuses[i], answers[i])
		}
	})
}

// TestCasesSplitAndUnsplit holds the evaluator's own cases to BaseX, and asks them
// of a collection that is split in two ways.
func TestCasesSplitAndUnsplit(t *testing.T) {
	cases, folder := xquerytest.Read(t, "../query/xquery/testdata")
	t.Run("oracle", func(t *testing.T) {
		oracle := sitesOf(t, "basex", 1)[0]
		if err := oracle.Build("cases", must(filepath.Glob(must(filepath.Abs(folder))+"/*.xml"))); err != nil {
			t.Fatal(err)
		}
		for _, c := range cases {
			if !c.Standard {
				continue
			}
			got, err := oracle.Ask(strings.ReplaceAll(c.Query, `collection("c")`, `collection("cases")`), nil)
			if (err != nil) != (c.Error != "") || err == nil && string(got) != c.Answer {
				t.Errorf("%s\nBaseX gave %q, %v\nwant %q %s", c.Query, got, err, c.Answer, c.Error)
			}
		}
	})
	horizontal := []workload.Fragment{{Name: "met", Path: "/alert", Where: `sender eq "met"`}, {Name: "others", Path: "/alert"}}
	hybrid := []workload.Fragment{{Name: "alert", Path: "/alert"}, {Name: "sent", Path: "/alert/sent"},
		{Name: "wind", Path: "/alert/info", Where: `event = "Wind"`}, {Name: "others", Path: "/alert/info"}}
	onBothDrivers(t, 2, func(t *testing.T, sites []*workload.Site) {
		for _, design := range [][]workload.Fragment{horizontal, hybrid} {
			catalog := catalogOf(t, "c", design, sites)
			load(catalog, "c", folder).Want(t, 0, loaded(3))
			for _, c := range cases {
				if !strings.Contains(c.Query, "collection(") {
					continue
				}
				got := ask(catalog, c.Query)
				document, _, _ := strings.Cut(c.Error, ": ")
				if got.Out != c.Answer || (got.Status != 0) != (c.Error != "") || document == "3.xml" && !strings.Contains(got.Errors, document) {
					t.Errorf("%s\ngot  %+v\nwant %q %s", c.Query, got, c.Answer, c.Error)
				}
			}
		}
	})
}

func TestNamespaceHint(t *testing.T) {
	folder, _ := folderOf(t, `<alert xmlns="urn:cap"><info/></alert>`)
	const query, hint = `count(collection("c")/alert/info)`, `hint: the element alert is in the namespace "urn:cap" here`
	twigcast("xquery", "--collection", "c="+folder, "-e", query).Want(t, 0, "0\n", hint, `add -N '=urn:cap'`)
	if got := twigcast("xquery", "--collection", "c="+folder, "-N", "=urn:cap", "-e", query); got.Out != "1\n" || got.Errors != "" {
		t.Errorf("got %+v", got)
	}
	text := workload.Catalog("c", []workload.Fragment{{Name: "all", Path: "/alert"}}, sitesOf(t, "twigcast", 1))
	file := writeFile(t, filepath.Join(t.TempDir(), "c.toml"), append(text, "[collections.c.namespaces]\n'' = 'urn:cap'\n"...))
	load(file, "c", folder).Want(t, 0, loaded(1))
	ask(file, query).Want(t, 0, "0\n", hint)
}

func TestVariablesFromOutside(t *testing.T) {
	twigcast("xquery", "--var", "n=4", "--var", `s=a"b`, "-e", `declare variable $n as xs:integer external; $n + 1, $s`).Want(t, 0, "5\na\"b\n")
}

// TestXMarkAgreesWithSaxon starts Java once, and so asks all the queries as one.
func TestXMarkAgreesWithSaxon(t *testing.T) {
	zipped := testenv.Shared(t, "data/xmark/xmark-1mb.xml.gz")
	testenv.Program(t, "java")
	if _, err := os.Stat(workload.SaxonJar); err != nil {
		testenv.Missing(t, err)
	}
	xml := must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile(zipped)))))))
	file := writeFile(t, filepath.Join(t.TempDir(), "auction.xml"), xml)
	prolog, bodies := "", ""
	for _, query := range workload.XMark("") {
		i := strings.LastIndex(query, ";") + 1
		prolog, bodies = prolog+query[:i], bodies+"("+query[i:]+`), "@@@", `
	}
	args := workload.Saxon(prolog+bodies+"()", file)
	answers := strings.Split(string(must(exec.Command(args[0], args[1:]...).Output()))+"\n", "@@@\n")
	for i, query := range workload.XMark(`collection("auction")`) {
		if answers[i] == "" {
			t.Errorf("Q%d has an empty answer, which shows little", i+1)
		}
		twigcast("xquery", "--collection", "auction="+file, "-e", query).Want(t, 0, answers[i])
	}
}

func TestTheRestIsRefusedByName(t *testing.T) {
	for query, name := range map[string]string{
		`typeswitch (1) default return 3`:  `"typeswitch" is not supported`,
		`try {1} catch * {2}`:              `"try" is not supported`,
		`doc("x.xml")`:                     "function doc() is not supported",
		`xs:float("1")`:                    "function xs:float() is not supported",
		`math:pi()`:                        `the prefix "math" is not bound`,
		`local:f(1)`:                       "local:f() with 1 arguments is not declared",
		`1 instance of xs:QName`:           "the type xs:QName is not supported",
		`1 treat as xs:integer`:            `"treat as" is not supported`,
		`map {1: 2}`:                       `"map {…}" is not supported`,
		`[1]`:                              "an array is not supported",
		`function ($x) {1}`:                `"function" is not supported`,
		`count#1`:                          "a reference to a function is not supported",
		`a/element()`:                      "element() is not supported in a path",
		`import module "a"; 1`:             `"import module" is not supported`,
		`declare option a "b"; 1`:          `"declare option" is not supported`,
		`declare variable $x external; $x`: "--var x=VALUE",
		`for tumbling window $w in 1`:      "a window clause is not supported",
		`for $x in 1 order by $x collation "c" return 1`: "a collation is not supported",
		`delete node a`:                             `"delete node" is not supported`,
		strings.Repeat("1+", 1000) + "1":            "nested deeper",
		`for $x in 1 return $y`:                     "position 20: the variable $y is not bound",
		`collection("none")`:                        `no collection "none"`,
		`/a`:                                        "no context item",
		strings.Repeat("(", 1000):                   "nested deeper",
		`<a>` + strings.Repeat("<a>", 1000):         "nested deeper",
		`let $a := (1, 1)` + doubling + `return $a`: "too much memory",
	} {
		twigcast("xquery", "-e", query).Want(t, 1, "", name)
	}
}

var doubling = strings.Repeat(` let $a := ($a, $a) `, 60)
