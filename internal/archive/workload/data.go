// Package workload has the data, designs and queries of the PartiX paper's
// experiments, and starts sites as processes, for tests and the benchmark.
package workload

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
)

// paperSections returns the sections of the paper's Table 1.
func paperSections() []string {
	return strings.Fields("Toys Games Perfumes Electronics CD DVD Books Clothes")
}

// Generator writes documents. The same seed gives the same ones.
type Generator struct {
	random *rand.Rand
	zipf   *rand.Zipf
	words  []string
	buf    bytes.Buffer
}

// NewGenerator returns a generator whose prose has 5,000 words of falling frequency.
func NewGenerator(seed uint64) *Generator {
	g := &Generator{random: rand.New(rand.NewPCG(seed, 0))}
	for range 5000 {
		var word []byte
		for range 1 + g.random.IntN(4) {
			word = append(word, "bcdfghklmnprstvw"[g.random.IntN(16)], "aeiou"[g.random.IntN(5)])
		}
		g.words = append(g.words, string(word))
	}
	// The words that the queries look for.
	g.words[0], g.words[150], g.words[151], g.words[152] = "the", "silent", "execute", "hockey"
	g.zipf = rand.NewZipf(g.random, 1.05, 1, uint64(len(g.words)-1))
	return g
}

func (g *Generator) prose(words int) string {
	text := make([]string, words/2+1+g.random.IntN(words))
	for i := range text {
		text[i] = g.words[g.zipf.Uint64()]
	}
	return strings.Join(text, " ")
}

// skewed picks the earlier choices more often.
func (g *Generator) skewed(choices ...string) string {
	return choices[min(g.random.IntN(len(choices)), g.random.IntN(2*len(choices)))]
}

func (g *Generator) date() string {
	return fmt.Sprintf("%d-%02d-%02d", 1990+g.random.IntN(16), 1+g.random.IntN(12), 1+g.random.IntN(28))
}

func (g *Generator) write(format string, args ...any) { fmt.Fprintf(&g.buf, format, args...) }

func (g *Generator) take() []byte {
	defer g.buf.Reset()
	return bytes.Clone(g.buf.Bytes())
}

func (g *Generator) item(code int, sections []string) {
	g.write("<Item>\n <Code>%d</Code>\n <Name>%s</Name>\n <Description>%s</Description>\n <Section>%s</Section>\n <Release>%s</Release>\n",
		code, g.prose(3), g.prose(130), g.skewed(sections...), g.skewed("F", "F", "F", "T"))
	for range min(g.random.IntN(6), g.random.IntN(9)) {
		g.write(" <Characteristics><Name>%s</Name><Description>%s</Description></Characteristics>\n", g.prose(2), g.prose(75))
	}
	if g.random.IntN(3) == 0 {
		g.write(" <PricesHistory><PriceHistory><Price>%d.%d</Price><ModificationDate>%s</ModificationDate></PriceHistory></PricesHistory>\n",
			g.random.IntN(200), 25*g.random.IntN(4), g.date())
	}
	g.write("</Item>\n")
}

// Item returns a document of the collection "items", of about 2 KB.
func (g *Generator) Item(code int) []byte {
	g.item(code, paperSections())
	return g.take()
}

// Store returns the one document of the collection "store".
func (g *Generator) Store(items int) []byte {
	sections := []string{"CD", "DVD", "Supplies", "Books", "Toys"}
	g.write("<Store>\n<Sections>")
	for i, name := range sections {
		g.write("<Section><Code>%d</Code><Name>%s</Name></Section>", i, name)
	}
	g.write("</Sections>\n<Items>\n")
	for code := range items {
		g.item(code, sections)
	}
	g.write("</Items>\n<Employees>\n")
	for range 20 + items/200 {
		g.write("<Employee><Name>%s</Name><Salario>%d.%02d</Salario></Employee>\n", g.prose(2), 900+g.random.IntN(5000), g.random.IntN(100))
	}
	g.write("</Employees>\n</Store>\n")
	return g.take()
}

// Article returns a document of the collection "articles", in XBench's form.
func (g *Generator) Article(id, paragraphs int) []byte {
	g.write("<article id=\"%d\">\n<prolog><title>%s</title><authors>", id, g.prose(5))
	for range 1 + g.random.IntN(3) {
		g.write("<author><name>%s</name><contact>%s</contact></author>",
			g.skewed("Ana Lima", "Rui Costa", "Li Wei", "Eva Berg", "Ben Yang"), g.skewed("desk 4", "<email>a@b.example</email>", ""))
	}
	g.write("</authors><dateline><country>%s</country><date>%s</date></dateline></prolog>\n<body><abstract><p>%s</p><p>%s</p></abstract>",
		g.skewed("Brazil", "China", "Canada", "Norway"), g.date(), g.prose(60), g.prose(60))
	for _, heading := range []string{"preface", "introduction", g.prose(2), "conclusion"} {
		g.write("\n<section heading=%q>", heading)
		for range paragraphs {
			g.write("<p>%s</p>", g.prose(80))
		}
		g.write("</section>")
	}
	g.write("</body>\n")
	if g.random.IntN(4) > 0 {
		g.write("<epilog><references><a_id>%d</a_id></references></epilog>\n", g.random.IntN(400))
	}
	g.write("</article>\n")
	return g.take()
}
