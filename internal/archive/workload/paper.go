package workload

import (
	"fmt"
	"slices"
	"strings"
)

// Fragment is an entry of a catalog, less its site.
type Fragment struct{ Name, Path, Where string }

// Horizontal returns Table 1's design of "items" with 2, 4 or 8 fragments, or the
// unsplit design for 1.
func Horizontal(n int) (fragments []Fragment) {
	if n == 1 {
		return []Fragment{{"all", "/Item", ""}}
	}
	for group := range slices.Chunk(paperSections(), 8/n) {
		where := `not(/Item/Section != "` + strings.Join(group, `" and /Item/Section != "`) + `")`
		if len(group) == 1 {
			where = fmt.Sprintf("/Item/Section = %q", group[0])
		}
		fragments = append(fragments, Fragment{strings.Join(group, "-"), "/Item", where})
	}
	return fragments
}

// Vertical returns Table 4's design of "articles".
func Vertical() []Fragment {
	return []Fragment{{"prolog", "/article/prolog", ""}, {"body", "/article/body", ""}, {"epilog", "/article/epilog", ""}}
}

// Hybrid returns Table 6's design of "store", with the fragment that it lacks for
// the items of other sections.
func Hybrid() []Fragment {
	fragments := []Fragment{{"store", "/Store", ""}}
	for _, section := range []string{"CD", "DVD", "Supplies", "Books"} {
		fragments = append(fragments, Fragment{section, "/Store/Items/Item", fmt.Sprintf("Section = %q", section)})
	}
	return append(fragments, Fragment{"others", "/Store/Items/Item", ""})
}

// Catalog writes a catalog of one collection, whose fragments go to the sites in turn.
func Catalog(collection string, fragments []Fragment, sites []*Site) []byte {
	text := []byte("version = 1\n")
	for i, s := range sites {
		text = fmt.Appendf(text, "[sites.s%d]\n%s", i, s.Entry)
	}
	for i, f := range fragments {
		text = fmt.Appendf(text, "[[collections.%s.fragments]]\nname = %q\nsite = \"s%d\"\npath = %q\nwhere = %q\n", collection, f.Name, i%len(sites), f.Path, f.Where)
	}
	return text
}

// Table2 returns the queries on "items".
func Table2() []string {
	query := func(where, result string) string {
		return `for $x in collection("items") where ` + where + " return " + result
	}
	const silent, many = `$x/Item/Description/contains(string(.),"silent")`, `count($x/Item/Characteristics) >= 4`
	return []string{
		query(`$x/Item/Release = "T"`, "$x/Item"),
		query(`$x/Item/Section = "Books"`, "$x/Item/Name"),
		query(`$x/Item/Section = "Games"`, "$x/Item/Name"),
		query(`$x/Item/Section = "Books" and $x/Item/Release = "T"`, "$x/Item/Name"),
		query(silent, "$x/Item"),
		query(silent+` and $x/Item/Section = "CD"`, "$x/Item"),
		query(many, "$x/Item"),
		query(`$x/Item/Section = "DVD" and `+many, "$x/Item"),
	}
}

// Table3 returns the queries on "articles". Q5 has its missing slash. Q9 as printed
// looks for p directly in article, where there is none; here it looks at every p.
func Table3() []string {
	const article = `collection("articles")/article`
	return []string{
		`for $art in ` + article + `[@id="200"] return $art/prolog/title`,
		`for $prolog in ` + article + `/prolog where $prolog/authors/author/name="Ben Yang" return $prolog/title`,
		`for $a in ` + article + `[@id="350"]/ body/section[@heading="introduction"], $p in ` + article + `[@id="350"] /body/section[. >> $a][1]
			return <HeadingOfSection>{$p/@heading}</HeadingOfSection>`,
		`for $a in ` + article + ` where some $b in $a/body/abstract/p satisfies (contains($b, "the") and contains($b, "hockey")) return $a/prolog/title`,
		`for $art in ` + article + `[@id="100"] return $art/prolog/*/author/name`,
		`for $a in ` + article + `/prolog where $a/dateline/country="Canada" order by $a/dateline/date return <Output>{$a/title}{$a/dateline/date}</Output>`,
		`for $a in ` + article + `[@id="6"] return $a`,
		`for $a in ` + article + `[@id="120"] return <Output> { $a/prolog/title } { $a/prolog/authors/author[1]/name } { $a/prolog/dateline/date } { $a/body/abstract } </Output>`,
		`for $a in ` + article + ` where some $p in $a//p satisfies contains($p, "hockey") return $a/prolog/title`,
		`for $a in ` + article + `/prolog/authors/author where empty($a/contact/text()) return <NoContact>{$a/name}</NoContact>`,
	}
}

// Table5 returns the queries on "store". Q11 has its "Let" in lower case.
func Table5() []string {
	const store = `collection("store")/Store`
	query := func(where, result string) string {
		return `for $x in ` + store + `/Items/Item where ` + where + " return " + result
	}
	const cd, execute, many = `$x/Section = "CD"`, `contains(string($x/Description),"execute")`, `count($x/Characteristics) >= 4`
	return []string{
		query(`$x/Release = "T"`, "$x"),
		query(cd, "$x/Name"),
		query(`$x/Section = "Supplies"`, "$x/Name"),
		query(cd+` and $x/Release = "T"`, "$x/Name"),
		query(execute, "$x"),
		query(execute+" and "+cd, "$x"),
		query(many, "$x"),
		query(cd+" and "+many, "$x"),
		`for $x in ` + store + `/Employees/Employee return $x`,
		`for $x in ` + store + `/Employees return <TotalPagamento>{sum($x/Employee/Salario)}</TotalPagamento>`,
		`let $f := ` + store + `/Employees, $s1:=` + store + `/Items/Item[Section="CD"], $s2:=` + store + `/Items/Item[Section="DVD"],
			$s3:=` + store + `/Items/Item[Section="Supplies"], $s4:=` + store + `/Items/Item[Section="Books"]
			return <Totais> <TotalEmployee>{count($f/Employee)}</TotalEmployee> <TotalCD>{count($s1)}</TotalCD> <TotalDVD>{count($s2)}</TotalDVD>
			<TotalSupplies>{count($s3)}</TotalSupplies> <TotalBooks>{count($s4)}</TotalBooks> </Totais>`,
	}
}
