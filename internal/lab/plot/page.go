package plot

import (
	"fmt"
	"strings"
)

const style = `body{font:15px/1.5 system-ui,sans-serif;color:#1d2330;background:#fff;max-width:1090px;margin:2em auto;padding:0 1em}
table{border-collapse:collapse;margin:1em 0;width:100%;font-variant-numeric:tabular-nums}
th,td{padding:.3em .7em;text-align:right;border-bottom:1px solid #dde1e8}
th:first-child,td:first-child{text-align:left}
figure{display:inline-block;vertical-align:top;width:520px;max-width:100%;margin:1em 10px}
figure.wide{width:100%;margin:1em 0}
figcaption{font-weight:600}
svg{width:100%;font-size:12px;fill:#1d2330}
svg text{pointer-events:none}`

// A Page is HTML under construction.
type Page struct{ body strings.Builder }

func escape(text string) string {
	return strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;").Replace(text)
}

// NewPage starts a page.
func NewPage(title string) *Page {
	p := &Page{}
	fmt.Fprintf(&p.body, `<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>%s</title><style>%s</style><h1>%[1]s</h1>
`, escape(title), style)
	return p
}

func (p *Page) String() string { return p.body.String() + "</html>\n" }

// Heading starts a section.
func (p *Page) Heading(text string) { fmt.Fprintf(&p.body, "<h2>%s</h2>\n", escape(text)) }

// Paragraph adds text.
func (p *Page) Paragraph(text string) { fmt.Fprintf(&p.body, "<p>%s</p>\n", escape(text)) }

// Table adds a table.
func (p *Page) Table(t Table) {
	p.body.WriteString(`<div style="overflow-x:auto"><table>`)
	for i, row := range t {
		p.body.WriteString("<tr>")
		for _, cell := range row {
			fmt.Fprintf(&p.body, "<%s>%s</%[1]s>", [...]string{"th", "td"}[min(i, 1)], escape(cell))
		}
		p.body.WriteString("</tr>\n")
	}
	p.body.WriteString("</table></div>\n")
}

const width = 520

func (p *Page) figure(title string, w, h float64, draw func()) {
	class := ""
	if w > width {
		class = ` class="wide"`
	}
	fmt.Fprintf(&p.body, `<figure%s><figcaption>%s</figcaption><svg role="img" aria-label="%[2]s" viewBox="0 0 %g %g">`, class, escape(title), w, h)
	draw()
	p.body.WriteString("</svg></figure>\n")
}

func (p *Page) text(x, y float64, anchor, text string) {
	fmt.Fprintf(&p.body, `<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`, x, y, anchor, escape(text))
}

func (p *Page) box(x, y, w, h float64, fill, note string) {
	fmt.Fprintf(&p.body, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"><title>%s</title></rect>`, x, y, w, h, fill, escape(note))
}

// colour follows Okabe and Ito's palette, which the colour-blind can tell apart.
func colour(i int) string {
	palette := [...]string{"#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#555"}
	return palette[i%len(palette)]
}

// A Bar is a named value.
type Bar struct {
	Name  string
	Value float64
}

// Bars adds a bar chart.
func (p *Page) Bars(title string, bars []Bar, format func(float64) string) {
	const left, right, row = 90, 70, 32
	most := 0.0
	for _, b := range bars {
		most = max(most, b.Value)
	}
	p.figure(title, width, float64(row*len(bars)+10), func() {
		for i, b := range bars {
			y, length := float64(10+row*i), 0.0
			if b.Value > 0 {
				length = max(1, (width-left-right)*b.Value/most)
			}
			p.text(left-8, y+15, "end", b.Name)
			p.box(left, y, length, 22, colour(i), b.Name)
			p.text(left+length+6, y+15, "start", format(b.Value))
		}
	})
}

// A Branch is a node of a tree. Its weight is no less than its children's together.
type Branch struct {
	Label, Note string
	Weight      int
	Shade       float64 // from 0 to 1
	Children    []Branch
}

func (b Branch) levels() (n int) {
	for _, c := range b.Children {
		n = max(n, c.levels())
	}
	return n + 1
}

// Tree adds an icicle chart: each node is a box above those of its children.
// Boxes too narrow to see are joined into a grey one.
func (p *Page) Tree(root Branch) {
	const wide, row, glyph, narrowest = 2 * width, 24, 7.4, 0.8
	scale := wide / float64(max(root.Weight, 1))
	var draw func(b Branch, x, y float64)
	draw = func(b Branch, x, y float64) {
		w := scale * float64(b.Weight)
		p.box(x, y, w-min(1, w/4), row-2, fmt.Sprintf("hsl(203,70%%,%.0f%%)", 88-34*b.Shade), b.Note)
		if label, room := []rune(b.Label), int((w-6)/glyph); room >= len(label) {
			p.text(x+3, y+15, "start", b.Label)
		} else if room > 4 {
			p.text(x+3, y+15, "start", "…"+string(label[len(label)-room+1:]))
		}
		rest := 0
		for _, c := range b.Children {
			if scale*float64(c.Weight) < narrowest {
				rest += c.Weight
				continue
			}
			draw(c, x, y+row)
			x += scale * float64(c.Weight)
		}
		if rest > 0 {
			p.box(x, y+row, scale*float64(rest), row-2, "#ccd", fmt.Sprint(rest, " more"))
		}
	}
	p.figure("Who relays to whom", wide, float64(row*root.levels()), func() { draw(root, 0, 0) })
}
