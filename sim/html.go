package sim

import (
	"fmt"
	"io"
	"math"

	"github.com/twigcast/twigcast/internal/lab/plot"
)

// WriteHTML writes one page that needs no other file and runs no script.
func (rep *Report) WriteHTML(w io.Writer) error {
	page := plot.NewPage("Twigcast simulation")
	page.Paragraph(rep.summary() + " " + rep.Network.describe())
	page.Table(rep.table())
	for s := range rep.each {
		page.Paragraph(fmt.Sprintf("%s: %s.", s, descriptions[s]))
	}
	page.Paragraph(rep.verdict())

	var server, total, busiest []plot.Bar
	waits := plot.Chart{Title: "Results delivered within a time", X: plot.Axis{Name: "wait", Format: plot.Seconds, Log: true}, Y: plot.Axis{Format: plot.Percent}}
	for s, o := range rep.each {
		server = append(server, plot.Bar{Name: string(s), Value: float64(o.ServerBytes)})
		total = append(total, plot.Bar{Name: string(s), Value: float64(o.TotalBytes)})
		busiest = append(busiest, plot.Bar{Name: string(s), Value: float64(o.BusiestRelayBytes)})
		line := plot.Series{Name: string(s)}
		for p, wait := range o.percentiles {
			line.Points = append(line.Points, plot.Point{X: wait, Y: float64(p) / 100})
		}
		waits.Series = append(waits.Series, line)
	}
	page.Bars("Sent by the server", append(server, plot.Bar{Name: "the limit", Value: float64(rep.LimitBytes)}), plot.Bytes)
	page.Chart(waits)
	page.Bars("Sent by everyone", total, plot.Bytes)
	page.Bars("Sent by the busiest relay", busiest, plot.Bytes)

	if o := rep.Strategies[Cooperative]; o != nil {
		page.Heading("The cooperative tree")
		page.Paragraph(fmt.Sprintf("The server is at the top, with %d children. A client's box is as wide as its subtree, "+
			"and darker the more it received. Point at a box for its query.", o.TopLevel))
		most := int64(1)
		for _, n := range rep.tree {
			most = max(most, n.received)
		}
		page.Tree(plot.Branch{Label: "server", Note: "server", Shade: 1, Weight: rep.Clients, Children: rep.branches(theServer, most)})
	}
	_, err := io.WriteString(w, page.String())
	return err
}

func (rep *Report) branches(of host, most int64) (branches []plot.Branch) {
	for _, h := range rep.tree[of].children {
		n := rep.tree[h]
		branches = append(branches, plot.Branch{
			Label: n.query, Note: fmt.Sprintf("%.300s: received %s, %d below", n.query, plot.Bytes(float64(n.received)), n.clients-1),
			Weight: n.clients, Shade: math.Cbrt(float64(n.received) / float64(most)), Children: rep.branches(h, most),
		})
	}
	return branches
}

func (n Network) describe() string {
	megabits := func(rate int64) float64 { return float64(rate) * 8 / 1e6 }
	return fmt.Sprintf("The server sends at %g Mbit/s. Clients send at %g and receive at %g, within a factor of %g, and serve at most %d others; "+
		"%s cannot relay. Regions: %d, with %v inside one and %v between two. A document comes every %v; each time %s of the clients leave and %s fail.",
		megabits(n.ServerUplink), megabits(n.Uplink), megabits(n.Downlink), n.Spread, n.MaxChildren,
		plot.Percent(n.Leaves), n.Regions, n.Near, n.Far, n.Interval, plot.Percent(n.Churn), plot.Percent(n.Failures))
}
