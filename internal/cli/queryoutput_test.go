package cli_test

import (
	"encoding/csv"
	"strings"
	"testing"
)

const stock = `<shop name="Vale">
  <item id="1" added="2026-03-02"><name>Tea, "green"</name><price>4.5</price><tag>a</tag><tag>b</tag></item>
  <item id="2" added="2026-02-01"><name>=1+1</name><price>-3</price></item>
  <item id="3"/>
</shop>`

func TestQueryFields(t *testing.T) {
	fields := []string{"--field", "name=name", "--field", "price=number(price)", "--field", "cheap=price<0", "--field", "tags[]=tag", "--field", "shop=../@name"}
	invoke(stock, append(fields, "query", "//item", "--format", "csv")...).Want(t, 0, `name,price,cheap,tags,shop
"Tea, ""green""",4.5,false,"a; b",Vale
'=1+1,-3,true,,Vale
,,false,,Vale
`)
	lines := strings.Split(invoke(stock, append(fields, "query", "//item")...).Out, "\n")
	for i, want := range []string{
		`</item>","fields":{"name":"Tea, \"green\"","price":4.5,"cheap":false,"tags":["a","b"],"shop":"Vale"}}`,
		`"fields":{"name":"=1+1","price":-3,"cheap":true,"tags":[],"shop":"Vale"}}`,
		`"fields":{"name":null,"price":null,"cheap":false,"tags":[],"shop":"Vale"}}`,
	} {
		if !strings.HasSuffix(lines[i], want) {
			t.Errorf("got %s, want it to end in %s", lines[i], want)
		}
	}
	invoke(stock, "query", "/none", "--format", "csv", "--field", "@x=.").Want(t, 0, "'@x\n")
	for cause, args := range map[string]string{
		"NAME=XPATH": "--field name", "two fields": "--field a=b --field a=c", `field "a"`: "--field a=b[", "jsonl or csv": "--field a=b --format text",
		"needs its columns": "--format csv", `"file" already`: "-H --format csv --field file=b",
	} {
		invoke(stock, strings.Fields("query //item "+args)...).Want(t, 2, "", cause)
	}
}

func TestCSVCellsStayText(t *testing.T) {
	cells := map[string]string{
		"=A1": "'=A1", " @SUM(1)": "' @SUM(1)", "+1+1": "'+1+1", "-Inf": "'-Inf", "\tx": "'\tx", "x;=1": "x;=1",
		"-1e3": "-1e3", "+.5": "+.5", "a\n\"b\"": "a\n\"b\"", "": "",
	}
	for text, want := range cells {
		rows, err := csv.NewReader(strings.NewReader(invoke("<a>"+text+"</a>", "query", "/a", "--format", "csv", "--field", "v=.").Out)).ReadAll()
		if err != nil || len(rows) != 2 || rows[1][0] != want {
			t.Errorf("%q: got %q, %v", text, rows, err)
		}
	}
}

func TestFieldsOutsideTheResultOnFragments(t *testing.T) {
	inFolder(t, "a.xml", "<r><title>T</title><x>"+strings.Repeat("<y>filler</y>", 50)+"</x><item>1</item></r>")
	invoke("", "fragment", "--max-size", "200", "-o", "a.twc", "a.xml").Want(t, 0, "")
	invoke("", "query", "//item", "a.twc", "--format", "csv", "--field", "t=/r/title", "--field", "n=count(//y)").Want(t, 0, "t,n\nT,50\n")
}

func TestQueryFeed(t *testing.T) {
	const head = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!DOCTYPE tv SYSTEM \"xmltv.dtd\">\n<tv xmlns:x=\"urn:x\">\n <!--c-->"
	const a, b, pa, pb = "\n <channel id=\"a\"/>", "\n <channel id=\"b\"/>", "\n <p c=\"a\">&lt;<x:i n=\"&quot;\"/> </p>", "\n <p c=\"b\">]</p>"
	const guide, tail = head + a + b + pa + pb + "\n</tv>", "\n</tv>\n"
	feed := func(args ...string) []string { return append([]string{"query", "--format", "feed"}, args...) }
	invoke(guide, feed("//p[@c='a']")...).Want(t, 0, head+a+b+pa+tail)
	invoke(guide, feed("-e", "/tv/channel[@id='b']", "-e", "(//p)[. = ']']")...).Want(t, 0, head+b+pb+tail)
	invoke(guide, feed("--exit-status", "//p[none] | //channel[none]")...).Want(t, 3, head+tail)
	invoke(guide, feed("//p")...).Want(t, 0, guide+"\n")
	invoke(`<r><o><o k="1"><o/></o><o/></o><o/></r>`, feed("//o[@k]")...).Want(t, 0, `<r><o><o k="1"/></o></r>`+"\n")
	invoke(`<r><a k="1"><b/></a><a/></r>`, feed("--pretty", "//a[@k]")...).Want(t, 0, "<r>\n  <a k=\"1\">\n    <b/>\n  </a>\n</r>\n")
	for query, cause := range map[string]string{
		"count(//p)": "gives a number", "//p/@c": "attributes", "//p/text()": "not elements", "/": "whole document",
		"/tv[p]": "root element", "//tv[none]": "root element", "id('a')": "id()",
	} {
		invoke(guide, feed(query)...).Want(t, 1, "", cause)
	}
}

func TestQueryShellHabits(t *testing.T) {
	inFolder(t, "a.xml", stock, "b.xml", "<shop/>", "q.xpath", "//item[@id=$n]/@id")
	invoke("", "query", "//item", "-H", "--format", "count", "a.xml", "b.xml").Want(t, 0, "a.xml\t3\nb.xml\t0\n")
	invoke(stock, "query", "-e", "//item[name=$name]/@id", "-f", "q.xpath", "--var", `name=Tea, "green"`, "--var", "n=3", "--format", "text").Want(t, 0, "1\n3\n")
	invoke(stock, "query", "//item[name=$name]", "--var", `name=' or "1" or '`, "--exit-status").Want(t, 3, "")
	invoke(stock, "query", "//item[name=$name]").Want(t, 1, "", "--var name=VALUE")
	invoke("", "query", "--exit-status", "--format", "match", "//item", "a.xml", "b.xml").Want(t, 0, "true\nfalse\n")
	invoke("", "query", "--exit-status", "/none", "a.xml", "absent.xml").Want(t, 1, "")
	invoke(stock, "query", "//item/concat(name, price)").Want(t, 1, "", "--field")
	invoke(stock, "query", `//item[@added > "2026-03-01"]`).Want(t, 0, "", "warning", "epoch(")
	invoke(stock, "query", `//item[epoch(@added) > epoch("2026-03-01")]/@id`).Want(t, 0, "id=\"1\"\n")
	invoke(`<r xmlns="urn:d"><a> <b>x <i><u/></i></b><c xml:space="preserve"><d/></c><e> </e></a></r>`, "query", "--pretty", "/*/*").
		Want(t, 0, "<a xmlns=\"urn:d\">\n  <b>x <i><u/></i></b>\n  <c xml:space=\"preserve\"><d/></c>\n  <e> </e>\n</a>\n")
	invoke("<a/>", "query", "--pretty", "--format", "jsonl", "1").Want(t, 0, "{\n  \"file\": \"-\",\n  \"query\": 0,\n  \"kind\": \"number\",\n  \"text\": \"1\"\n}\n")
}

func TestAMistypedSubcommandIsCalledThat(t *testing.T) {
	invoke("", "access", "invit", "--channel", "c").Want(t, 2, "", `unknown command "invit"`, "did you mean invite?")
	invoke("", "peer", "lst", "--json").Want(t, 2, "", `unknown command "lst"`)
	invoke("", "peer", "--jsn").Want(t, 2, "", "unknown flag")
}

func TestAPeerRefusesOutputThatCannotWork(t *testing.T) {
	const peer = "peer --server /ip4/127.0.0.1/tcp/1/p2p/12D3KooWBLdWhQcsZUAC3MSctKEcLt44tqeVQoxPRx9GGPcDdSiD -e //a "
	for flags, cause := range map[string]string{
		"--field t=../title": "looks outside the result", "--field t=/r/title": "looks outside the result", "--field t=now()": "use now() in the query",
		"--changes --ignore count(b)": "must select nodes", "--format feed -e //@b": "selects attributes",
	} {
		invoke("", strings.Fields(peer+flags)...).Want(t, 1, "", cause)
	}
	for flags, cause := range map[string]string{
		"--only new": "no kind of change", "--ignore @at": "--changes", "--format feed --changes": "whole documents", "--format text --field a=b": "jsonl or csv",
		"--format csv --changes --field change=b": "already", "--mqtt-retain": "go with --mqtt",
		"--mqtt mqtt://127.0.0.1/t --mqtt-retain --key @id --only added": "--only leaves out",
	} {
		invoke("", strings.Fields(peer+flags)...).Want(t, 2, "", cause)
	}
}
