package sim

import (
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/internal/lab/plot"
)

// A Report is the outcome of a simulation. It can be marshalled as JSON.
type Report struct {
	Seed            uint64  `json:"seed"`
	Documents       int     `json:"documents"`
	Clients         int     `json:"clients"`
	DistinctQueries int     `json:"distinct_queries"`
	Network         Network `json:"network"`
	// LimitBytes is the union of all results, compressed and sent once.
	LimitBytes int64                 `json:"limit_bytes"`
	Strategies map[Strategy]*Outcome `json:"strategies"`

	tree []treeNode // of Cooperative, by host
}

// An Outcome is what one strategy cost. Bytes are those of framed messages,
// without the headers of TLS, TCP and IP.
type Outcome struct {
	ServerBytes       int64 `json:"server_bytes"`
	TotalBytes        int64 `json:"total_bytes"`
	BusiestRelayBytes int64 `json:"busiest_relay_bytes"`
	// Of the total: signatures, proofs and subindexes; and control traffic.
	SubindexBytes int64 `json:"subindex_bytes"`
	ControlBytes  int64 `json:"control_bytes"`

	// Depth is the most relays above a client, and TopLevel the clients that
	// are under the server at the end.
	Depth    int `json:"depth"`
	TopLevel int `json:"top_level"`
	// Moves counts changes of parent, and Fetches the results that the server
	// sent in place of a parent.
	Moves   int `json:"moves"`
	Fetches int `json:"fetches"`

	// A wait runs from a document's publication until a client has all of its
	// result. The mean is Equation 7 of Zhou et al.
	MeanWaitSeconds float64 `json:"mean_wait_seconds"`
	P99WaitSeconds  float64 `json:"p99_wait_seconds"`
	// SavingsRatio is their Equation 10 without the time of processing: the
	// share of Direct's waiting that is saved. It is nil unless Direct was run.
	SavingsRatio *float64 `json:"savings_ratio"`

	// Results counts those that were due. A wrong one is missing, or differs
	// from what its query gives on the whole document.
	Results      int `json:"results"`
	WrongResults int `json:"wrong_results"`

	percentiles []float64 // of the waits, 0 to 100
}

type treeNode struct {
	query    string
	children []host
	clients  int // in the subtree
	received int64
}

func newReport(sc *scenario) *Report {
	return &Report{
		Seed: sc.Seed, Documents: len(sc.publications), Clients: len(sc.hosts) - 1, DistinctQueries: len(sc.queries),
		Network: sc.Network, LimitBytes: sc.limit(), Strategies: map[Strategy]*Outcome{},
	}
}

// due counts the results that clients who do not fail should get.
func (sc *scenario) due() (n int) {
	clients := make([]int, len(sc.queries))
	for _, h := range sc.hosts[1:] {
		clients[h.query]++
	}
	for _, pub := range sc.publications {
		for q := range pub.answers {
			n += clients[q]
		}
		for _, h := range pub.failed {
			if pub.answers[sc.hosts[h].query] != nil {
				n--
			}
		}
	}
	return n
}

func (rep *Report) add(r *run) {
	o := &Outcome{Depth: r.depth, Moves: r.moves, Fetches: r.fetched, SubindexBytes: r.subindex, Results: r.due()}
	var waits []float64
	end, waited := float64(len(r.publications))*r.Network.Interval.Seconds(), 0.0
	relayed := make([]int64, len(r.hosts))
	for _, t := range r.transfers {
		if len(t.arrivals) < len(t.frames) {
			continue
		}
		end, relayed[t.from] = max(end, t.finished()), relayed[t.from]+t.size()
		if wait := t.finished() - t.published; !t.unwanted {
			waits, waited = append(waits, wait), waited+wait
		}
	}
	o.WrongResults = r.wrong + o.Results - len(waits)
	if slices.Sort(waits); len(waits) > 0 {
		for p := range 101 {
			o.percentiles = append(o.percentiles, waits[max(0, int(math.Ceil(float64(p*len(waits))/100))-1)])
		}
		o.MeanWaitSeconds, o.P99WaitSeconds = waited/float64(len(waits)), o.percentiles[99]
	}
	if r.server != nil {
		r.countOtherPings(end, waited)
	}
	o.ServerBytes, o.BusiestRelayBytes, o.ControlBytes = r.sent[theServer], slices.Max(relayed[1:]), r.control
	for h, sent := range r.sent {
		o.TotalBytes += sent
		if host(h) != theServer && r.clients[h].parent == theServer {
			o.TopLevel++
		}
	}
	rep.Strategies[r.strategy] = o
	if r.strategy == Cooperative {
		rep.tree = r.tree()
	}
	if direct := rep.Strategies[Direct]; direct != nil && direct.MeanWaitSeconds > 0 {
		for _, o := range rep.Strategies {
			o.SavingsRatio = new(1 - o.MeanWaitSeconds/direct.MeanWaitSeconds)
		}
	}
}

func (r *run) tree() []treeNode {
	nodes := make([]treeNode, len(r.hosts))
	for h := host(1); int(h) < len(nodes); h++ {
		parent := r.clients[h].parent
		nodes[h].query, nodes[parent].children = r.queries[r.hosts[h].query].String(), append(nodes[parent].children, h)
		for a := h; a != theServer; a = r.clients[a].parent {
			nodes[a].clients++
		}
	}
	for _, t := range r.transfers {
		nodes[t.to].received += t.size()
	}
	for _, n := range nodes {
		slices.SortStableFunc(n.children, func(a, b host) int { return nodes[b].clients - nodes[a].clients })
	}
	return nodes
}

// each yields the outcomes in the order of Strategies.
func (rep *Report) each(yield func(Strategy, *Outcome) bool) {
	for _, s := range Strategies() {
		if o := rep.Strategies[s]; o != nil && !yield(s, o) {
			return
		}
	}
}

func (rep *Report) summary() string {
	return fmt.Sprintf("Documents: %d. Clients: %d, with %d distinct queries. Seed: %d.", rep.Documents, rep.Clients, rep.DistinctQueries, rep.Seed)
}

// verdict compares the server's load with direct delivery's and with the limit.
func (rep *Report) verdict() string {
	text := fmt.Sprintf("All results together, compressed and sent once, take %s.", plot.Bytes(float64(rep.LimitBytes)))
	ours := rep.Strategies[Cooperative]
	if ours == nil || rep.LimitBytes == 0 {
		return text
	}
	text += fmt.Sprintf(" The cooperative server sends %.2f times that.", float64(ours.ServerBytes)/float64(rep.LimitBytes))
	for _, s := range [...]Strategy{Direct, DirectZstd} {
		if o := rep.Strategies[s]; o != nil {
			text += fmt.Sprintf(" With %s the server sends %.1f times as much.", s, float64(o.ServerBytes)/float64(ours.ServerBytes))
		}
	}
	if ours.SavingsRatio != nil {
		text += " Wait saved is the share of direct's mean wait; below zero, a strategy is slower."
	}
	return text
}

func (rep *Report) table() plot.Table {
	rows := plot.Table{{"strategy", "server", "total", "busiest relay", "depth", "mean wait", "p99 wait", "wait saved", "wrong"}}
	for s, o := range rep.each {
		savings := "-"
		if o.SavingsRatio != nil {
			savings = plot.Percent(*o.SavingsRatio)
		}
		rows = append(rows, []string{
			string(s), plot.Bytes(float64(o.ServerBytes)), plot.Bytes(float64(o.TotalBytes)), plot.Bytes(float64(o.BusiestRelayBytes)),
			strconv.Itoa(o.Depth), plot.Seconds(o.MeanWaitSeconds), plot.Seconds(o.P99WaitSeconds), savings, strconv.Itoa(o.WrongResults),
		})
	}
	return rows
}

// WriteTable writes the main measures for a terminal.
func (rep *Report) WriteTable(w io.Writer) error {
	var legend strings.Builder
	for s := range rep.each {
		fmt.Fprintf(&legend, "%-12s %s\n", s, descriptions[s])
	}
	_, err := fmt.Fprintf(w, "%s\n\n%s\n%s\n%s\n", rep.summary(), rep.table().Text(), legend.String(), plot.Wrap(rep.verdict()))
	return err
}

// WriteCSV writes a row for each strategy, with the names that JSON has.
func (rep *Report) WriteCSV(w io.Writer) error {
	rows := [][]string{{
		"strategy", "server_bytes", "total_bytes", "busiest_relay_bytes", "subindex_bytes", "control_bytes", "limit_bytes",
		"depth", "top_level", "moves", "fetches", "results", "wrong_results", "mean_wait_seconds", "p99_wait_seconds", "savings_ratio",
	}}
	for s, o := range rep.each {
		row := []string{string(s)}
		for _, n := range [...]int64{o.ServerBytes, o.TotalBytes, o.BusiestRelayBytes, o.SubindexBytes, o.ControlBytes, rep.LimitBytes} {
			row = append(row, strconv.FormatInt(n, 10))
		}
		for _, n := range [...]int{o.Depth, o.TopLevel, o.Moves, o.Fetches, o.Results, o.WrongResults} {
			row = append(row, strconv.Itoa(n))
		}
		for _, x := range [...]*float64{&o.MeanWaitSeconds, &o.P99WaitSeconds, o.SavingsRatio} {
			if row = append(row, ""); x != nil {
				row[len(row)-1] = strconv.FormatFloat(*x, 'f', 6, 64)
			}
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(w).WriteAll(rows)
}
