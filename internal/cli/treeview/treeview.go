// Package treeview draws a delivery tree in a terminal.
package treeview

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/server"
)

// Draw prints one channel's subscriptions, each below its parent, up to a
// number of rows.
func Draw(w io.Writer, subs []server.SubscriptionStatus, rows int, label func(server.SubscriptionStatus) string) {
	children := map[string][]server.SubscriptionStatus{}
	for _, sub := range subs {
		children[sub.ParentSubscription] = append(children[sub.ParentSubscription], sub)
	}
	drawn := 0
	var draw func(parent, indent string)
	draw = func(parent, indent string) {
		for i, sub := range children[parent] {
			if drawn == rows {
				return
			}
			branch, stem := "├─ ", "│  "
			if i == len(children[parent])-1 {
				branch, stem = "└─ ", "   "
			}
			fmt.Fprintln(w, indent+branch+label(sub))
			drawn++
			draw(sub.ID, indent+stem)
		}
	}
	draw("", "")
	if drawn < len(subs) {
		fmt.Fprintf(w, "and %d more\n", len(subs)-drawn)
	}
}

// Text makes somebody else's text safe and short enough for one line.
func Text(s string) string {
	const most = 72
	if runes := []rune(s); len(runes) > most {
		s = string(runes[:most-1]) + "…"
	}
	if strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(s)
	}
	return s
}

// Bytes gives a size in decimal units.
func Bytes(n int64) string {
	if n < 1000 {
		return fmt.Sprint(n, " B")
	}
	size, units := float64(n)/1000, "kMGTPE"
	for size >= 1000 {
		size, units = size/1000, units[1:]
	}
	return fmt.Sprintf("%.1f %cB", size, units[0])
}
