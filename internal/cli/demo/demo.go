// Package demo shows a whole network at work on one machine.
package demo

import (
	"context"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"github.com/twigcast/twigcast/internal/cli/treeview"
	"github.com/twigcast/twigcast/server"
	"github.com/twigcast/twigcast/sqit"
)

// childrenPerPeer is each peer's budget.
const childrenPerPeer = 3

// Run publishes the feed on two real networks, one that relays and one that
// does not, and reports on them. If whileUp is not nil, it is called at the end
// with the relaying network's server and data folder, while its peers are still up.
func Run(ctx context.Context, out io.Writer, feed *Feed, whileUp func(s *server.Server, data string) error) error {
	want, err := feed.expected()
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "Starting a server and %d peers on loopback, each with one XPath subscription.\n", len(feed.queries))
	fmt.Fprintf(out, "Publishing %s: %s.\n\n", count(len(feed.documents), "document"), feed.title)
	relayed, st, err := run(ctx, feed, childrenPerPeer, want)
	if err != nil {
		return err
	}
	defer relayed.close()
	if err := relayed.draw(out, st, want); err != nil {
		return err
	}
	direct, directStatus, err := run(ctx, feed, 0, want)
	if err != nil {
		return err
	}
	direct.close()

	var xml int64
	for _, t := range want {
		xml += t.bytes
	}
	fmt.Fprintf(out, "\nWhat the server sends\n")
	row := func(label string, n int64) {
		ratio := ""
		if n != st.BytesSent {
			ratio = fmt.Sprintf("  %5.1fx", float64(n)/float64(st.BytesSent))
		}
		fmt.Fprintf(out, "  %-44s %9s%s\n", label, treeview.Bytes(n), ratio)
	}
	row("with peers relaying", st.BytesSent)
	row("directly to each peer (run again, no relays)", directStatus.BytesSent)
	row("directly to each peer, as plain XML", xml)
	row("to peers that poll each document, in gzip", feed.gzipped*int64(len(feed.queries)))
	if whileUp != nil {
		return whileUp(relayed.server, relayed.folder)
	}
	_, err = fmt.Fprintln(out, "\nNext: twigcast demo --stay for the dashboard, twigcast demo YOUR.xml, or twigcast server --help")
	return err
}

func run(ctx context.Context, feed *Feed, children int, want []*resultSummary) (*network, server.Status, error) {
	n, err := start(ctx, feed, children)
	if err != nil {
		return nil, server.Status{}, err
	}
	st, err := n.publish(ctx)
	if err == nil {
		err = n.check(want)
	}
	if err != nil {
		n.close()
		return nil, st, err
	}
	return n, st, nil
}

// expected evaluates each query by itself on the whole documents.
func (f *Feed) expected() (want []*resultSummary, err error) {
	for _, q := range f.queries {
		t, index := newResultSummary(), sqit.New()
		index.Insert(q)
		for i, doc := range f.documents {
			for _, m := range index.Evaluate(doc.Document) {
				if m.Err != nil {
					return nil, fmt.Errorf("%s: %w", q, m.Err)
				}
				if err := t.add(uint64(i+1), doc.Document, m.Result); err != nil {
					return nil, err
				}
			}
		}
		want = append(want, t)
	}
	return want, nil
}

func (n *network) draw(out io.Writer, st server.Status, results []*resultSummary) error {
	slices.SortFunc(st.Subscriptions, func(a, b server.SubscriptionStatus) int { return n.index[a.Peer] - n.index[b.Peer] })
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "server\tresults\t")
	top := 0
	treeview.Draw(w, st.Subscriptions, len(st.Subscriptions), func(sub server.SubscriptionStatus) string {
		if sub.ParentSubscription == "" {
			top++
		}
		return fmt.Sprintf("%s\t%7d\t✓", treeview.Text(sub.XPath), results[n.index[sub.Peer]].items)
	})
	fmt.Fprintf(w, "\nThe server feeds %s; the other %d get their slices from the peer above.\n", count(top, "peer"), len(n.peers)-top)
	fmt.Fprintln(w, "✓ signed by the server, and equal to the query run on the whole documents.")
	return w.Flush()
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
