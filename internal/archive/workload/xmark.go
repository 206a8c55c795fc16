package workload

import "strings"

// XMark returns the 20 queries of Schmidt, Waas, Kersten, Carey, Manolescu and
// Busse, "XMark: A Benchmark for XML Data Management", written anew from what each
// asks. Document is an expression for the auction document.
func XMark(document string) []string {
	queries := []string{
		// 1: the name of one person
		`for $p in SITE/people/person[@id = "person0"] return $p/name/text()`,
		// 2: the first increase of each open auction
		`for $a in SITE/open_auctions/open_auction return <increase>{$a/bidder[1]/increase/text()}</increase>`,
		// 3: auctions whose last increase is at least twice the first
		`for $a in SITE/open_auctions/open_auction
		let $first := zero-or-one($a/bidder[1]/increase/text()), $last := $a/bidder[last()]/increase/text()
		where $first * 2 <= $last
		return <increase first="{$first}" last="{$last}"/>`,
		// 4: the reserves of auctions where one person bid before another, of two small groups
		`for $a in SITE/open_auctions/open_auction
		where some $x in $a/bidder/personref[starts-with(@person, "person20")], $y in $a/bidder/personref[starts-with(@person, "person1")]
			satisfies $x << $y
		return <history>{$a/reserve/text()}</history>`,
		// 5: how many sold items cost 40 or more
		`count(for $a in SITE/closed_auctions/closed_auction where $a/price/text() >= 40 return $a/price)`,
		// 6: how many items are listed
		`for $r in SITE/regions return count($r//item)`,
		// 7: how many pieces of prose there are
		`for $s in SITE return count($s//description) + count($s//annotation) + count($s//emailaddress)`,
		// 8: how many items each person bought
		`for $p in SITE/people/person
		let $bought := for $a in SITE/closed_auctions/closed_auction where $a/buyer/@person = $p/@id return $a
		return <item person="{$p/name/text()}">{count($bought)}</item>`,
		// 9: the European items that each person bought
		`let $sales := SITE/closed_auctions/closed_auction, $european := SITE/regions/europe/item
		for $p in SITE/people/person
		let $bought := for $a in $sales where $p/@id = $a/buyer/@person
			return <item>{(for $i in $european where $a/itemref/@item = $i/@id return $i)/name/text()}</item>
		return <person name="{$p/name/text()}">{$bought}</person>`,
		// 10: people by their interests, in French markup
		`for $c in distinct-values(SITE/people/person/profile/interest/@category)
		let $people := for $p in SITE/people/person where $p/profile/interest/@category = $c return
			<personne>
				<statistiques>
					<sexe>{$p/profile/gender/text()}</sexe><age>{$p/profile/age/text()}</age>
					<education>{$p/profile/education/text()}</education><revenu>{data($p/profile/@income)}</revenu>
				</statistiques>
				<coordonnees>
					<nom>{$p/name/text()}</nom><rue>{$p/address/street/text()}</rue>
					<ville>{$p/address/city/text()}</ville><pays>{$p/address/country/text()}</pays>
					<reseau><courrier>{$p/emailaddress/text()}</courrier><pagePerso>{$p/homepage/text()}</pagePerso></reseau>
				</coordonnees>
				<cartePaiement>{$p/creditcard/text()}</cartePaiement>
			</personne>
		return <categorie>{<id>{$c}</id>, $people}</categorie>`,
		// 11: for each person, the open auctions that start below 0.02% of their income
		`for $p in SITE/people/person
		let $cheap := for $i in SITE/open_auctions/open_auction/initial where $p/profile/@income > 5000 * exactly-one($i/text()) return $i
		return <items name="{$p/name/text()}">{count($cheap)}</items>`,
		// 12: the same for those with an income over 50,000
		`for $p in SITE/people/person
		let $cheap := for $i in SITE/open_auctions/open_auction/initial where $p/profile/@income > 5000 * exactly-one($i/text()) return $i
		where $p/profile/@income > 50000
		return <items person="{$p/profile/@income}">{count($cheap)}</items>`,
		// 13: Australian items with their descriptions
		`for $i in SITE/regions/australia/item return <item name="{$i/name/text()}">{$i/description}</item>`,
		// 14: items whose description has a word
		`for $i in SITE//item where contains(string(exactly-one($i/description)), "gold") return $i/name/text()`,
		// 15: a long path
		`for $k in SITE/closed_auctions/closed_auction/annotation/description/parlist/listitem/parlist/listitem/text/emph/keyword/text()
		return <text>{$k}</text>`,
		// 16: the sellers of the auctions that have that path
		`for $a in SITE/closed_auctions/closed_auction
		where not(empty($a/annotation/description/parlist/listitem/parlist/listitem/text/emph/keyword/text()))
		return <person id="{$a/seller/@person}"/>`,
		// 17: people without a home page
		`for $p in SITE/people/person where empty($p/homepage/text()) return <person name="{$p/name/text()}"/>`,
		// 18: reserves in another currency, by a declared function
		`declare namespace money = "urn:money";
		declare function money:convert($amount as xs:decimal?) as xs:decimal? { 2.20371 * $amount };
		for $a in SITE/open_auctions/open_auction return money:convert(zero-or-one($a/reserve))`,
		// 19: items in the order of their locations
		`for $i in SITE/regions//item stable order by zero-or-one($i/location) ascending empty greatest
		return <item name="{$i/name/text()}">{$i/location/text()}</item>`,
		// 20: how many people are in each class of income
		`<result>
			<preferred>{count(SITE/people/person/profile[@income >= 100000])}</preferred>
			<standard>{count(SITE/people/person/profile[@income < 100000 and @income >= 30000])}</standard>
			<challenge>{count(SITE/people/person/profile[@income < 30000])}</challenge>
			<na>{count(for $p in SITE/people/person where empty($p/profile/@income) return $p)}</na>
		</result>`,
	}
	for i, query := range queries {
		queries[i] = strings.ReplaceAll(query, "SITE", document+"/site")
	}
	return queries
}

// SaxonJar is where Debian's libsaxonhe-java has Saxon.
const SaxonJar = "/usr/share/java/Saxon-HE.jar"

// Saxon returns the command that has Saxon answer a query on a file, which is the
// context item. It prints a line an item, without an end to the last.
func Saxon(query, file string) []string {
	return []string{"java", "-cp", SaxonJar, "net.sf.saxon.Query", "-s:" + file, "-strip:none", "-qs:" + query, "!omit-xml-declaration=yes", "!item-separator=\n"}
}
