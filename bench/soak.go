package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// soak publishes at half the top rate for ten minutes, with retention on, to a relay and
// its child. Memory and disk should stay level.
func (b *bench) soak() error {
	const minutes, slicesAMinute = 10, 600
	messages, err := b.journeyMessages()
	if err != nil {
		return err
	}
	peers := [][]string{{"/*"}, {"/*"}}
	top, _, err := b.flowThrough(b.twigcast(), peers, messages, postEach)
	if err != nil {
		return err
	}
	printed, _, err := printedBy(slices.Concat(peers...), messages)
	if err != nil {
		return err
	}
	d, err := b.deploy(b.twigcast(), "--retain-age", "1m")
	if err != nil {
		return err
	}
	defer d.close()
	for _, queries := range peers {
		if _, err := d.join(nil, queries); err != nil {
			return err
		}
	}
	table(fmt.Sprintf("Ten minutes at half of %.0f messages a second", top.rate), "minute", "messages a second", "server", "relay", "child", "data folder")
	each, at, want := max(1, int(top.rate/2*60/slicesAMinute)), 0, int64(0)
	for minute := 1; minute <= minutes; minute++ {
		start, sent := time.Now(), 0
		for ; time.Since(start) < time.Minute; sent, at = sent+each, at+each {
			wake.Sleep(d.ctx, time.Until(start.Add(time.Duration(sent/each)*time.Minute/slicesAMinute)))
			if at+each > len(messages) {
				at = 0
			}
			if err := postEach(d, messages[at:at+each]); err != nil {
				return err
			}
			want += totalBytes(printed[at : at+each])
		}
		cells := []string{fmt.Sprint(minute), fmt.Sprintf("%.0f", float64(sent)/time.Since(start).Seconds())}
		for _, n := range append([]node{d.server}, d.others...) {
			resident, err := n.resident()
			if err != nil {
				return err
			}
			cells = append(cells, fmt.Sprint(resident/1e6, " MB"))
		}
		stored, err := fileBytes(d.data)
		if err != nil {
			return err
		}
		row(append(cells, fmt.Sprintf("%.1f MB", float64(stored)/1e6))...)
	}
	return d.printed.await(d.ctx, want)
}
