package archive_test

import (
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/archive/workload"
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

func TestTheRestIsRefusedByName(t *testing.T) {
	for query, name := range map[string]string{
		`if (1) then 2 else 3`:              `"if" is not supported`,
		`1 + 2`:                             `operator "+" is not supported`,
		`1 to 3`:                            `operator "to" is not supported`,
		`1 eq 1`:                            `operator "eq" is not supported`,
		`a | b`:                             `operator "|" is not supported`,
		`doc("x.xml")`:                      "function doc() is not supported",
		`xs:integer("1")`:                   "function xs:integer() is not supported",
		`declare function local:f() {1}; 1`: `"declare function" is not supported`,
		`for $x in 1 group by $x return $x`: `"group by" is not supported`,
		`for $x at $i in 1 return $x`:       `"at" after a variable is not supported`,
		`element a {1}`:                     `"element a" is not supported`,
		`delete node a`:                     `"delete node" is not supported`,
		`<a xmlns="urn:a"/>`:                "a namespace in a constructor is not supported",
		`<a><![CDATA[x]]></a>`:              "CDATA section",
		`for $x in 1 return $y`:             "position 20: the variable $y is not bound",
		`collection("none")`:                `no collection "none"`,
		`/a`:                                "no context item",
		strings.Repeat("(", 1000):           "nested deeper",
		`<a>` + strings.Repeat("<a>", 1000): "nested deeper",
		`let $a := (1, 1)` + doubling + `return $a`: "too much memory",
	} {
		twigcast("xquery", "-e", query).Want(t, 1, "", name)
	}
}

var doubling = strings.Repeat(` let $a := ($a, $a) `, 60)
