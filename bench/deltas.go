package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/internal/test/release1"
	"github.com/twigcast/twigcast/server"
)

// snapshotFeeds has, for each feed of whole versions, a query for a relay and a selective
// one for its child.
var snapshotFeeds = []struct{ name, relay, selective string }{
	{"datex-incidents", "//*:situation", "//*:situation[.//*:impactOnTraffic='impossible']"},
	{"datex-journeytimes", "//*:elaboratedData", "//*:elaboratedData[*/*:freeFlowTravelTime>300]"},
	{"datex-roadworks", "//*:situation", "//*:situation[.//*:impactOnTraffic='heavy']"},
	{"georss-fires", "//item", "//item[category='Advice']"},
}

const deltaVersions = 30

// A feedRun is what a subscriber got of a feed's versions after the first.
type feedRun struct {
	bytes int64         // of TCP payload a version, both ways
	wait  time.Duration // the median, from publishing to printing
}

// deltas measures what a subscriber pays for each further version of a feed.
func (b *bench) deltas() error {
	old, err := release1.Program(b.root)
	if err != nil {
		return err
	}
	table("Bytes a version after the first", "feed", "XML", "release 1", "now", "`zstd -19 --patch-from`", "to the patch + 200 B", "wait", "to release 1's",
		"a selective child two relays down", "its patch", "to that + 300 B")
	var ratios []float64
	for _, feed := range snapshotFeeds {
		versions, err := b.versionsOf(feed.name, deltaVersions)
		if err != nil {
			return err
		}
		selected, _, err := printedBy([]string{feed.selective}, versions)
		now, failedNow := b.followFeed(b.twigcast(), versions, "/*")
		before, failedBefore := b.followFeed(old, versions, "/*")
		child, failedChild := b.followFeed(b.twigcast(), versions, "/*", feed.relay, feed.selective)
		patch, failedPatch := b.meanPatch(versions)
		ownPatch, failedOwn := b.meanPatch(selected)
		if err := errors.Join(err, failedNow, failedBefore, failedChild, failedPatch, failedOwn); err != nil {
			return fmt.Errorf("%s: %w", feed.name, err)
		}
		ratios = append(ratios, float64(now.bytes)/float64(patch+200))
		row(feed.name, fmt.Sprint(totalBytes(versions)/int64(len(versions))), fmt.Sprint(before.bytes), fmt.Sprint(now.bytes), fmt.Sprint(patch), fmt.Sprintf("%.2fx", ratios[len(ratios)-1]),
			duration(now.wait), fmt.Sprintf("%.2fx", now.wait.Seconds()/before.wait.Seconds()), fmt.Sprint(child.bytes), fmt.Sprint(ownPatch), fmt.Sprintf("%.2fx", float64(child.bytes)/float64(ownPatch+300)))
	}
	row("**geometric mean**", "", "", "", "", fmt.Sprintf("**%.2fx**", geometricMean(ratios)), "", "", "", "", "")
	return b.unrelatedRow(old)
}

// unrelatedRow has documents of one shape that share no value, on which looking for a delta is wasted.
func (b *bench) unrelatedRow(old string) error {
	documents := make([][]byte, deltaVersions)
	for i := range documents {
		var xml bytes.Buffer
		if err := generate.Auction().Write(&xml, generate.Shape{Seed: uint64(i + 1), Size: 1_000_000}); err != nil {
			return err
		}
		documents[i] = xml.Bytes()
	}
	now, failedNow := b.followFeed(b.twigcast(), documents, "/*")
	before, failedBefore := b.followFeed(old, documents, "/*")
	if err := errors.Join(failedNow, failedBefore); err != nil {
		return err
	}
	row("generated auctions that share nothing", fmt.Sprint(totalBytes(documents)/deltaVersions), fmt.Sprint(before.bytes), fmt.Sprint(now.bytes), "", "",
		duration(now.wait), fmt.Sprintf("%.2fx", now.wait.Seconds()/before.wait.Seconds()), "", "", "")
	return nil
}

// followFeed publishes versions one at a time to a chain of peers, one for each query, and
// measures the last of them.
func (b *bench) followFeed(program string, versions [][]byte, chain ...string) (run feedRun, err error) {
	printed, _, err := printedBy(chain[len(chain)-1:], versions)
	if err != nil {
		return run, err
	}
	d, err := b.deploy(program)
	if err != nil {
		return run, err
	}
	defer d.close()
	var last node
	for i, q := range chain {
		out := io.Discard
		if i == len(chain)-1 {
			out = nil
		}
		if last, err = d.join(out, []string{q}, "--max-children", "1"); err != nil {
			return run, err
		}
	}
	var waits []time.Duration
	var first int64
	for i, v := range versions {
		if i < 2 {
			d.settle()
			first, err = last.tcpBytes()
		}
		start := time.Now()
		if err == nil {
			_, err = d.server.client.Publish(d.ctx, channel, "", bytes.NewReader(v))
		}
		if err == nil {
			err = d.printed.await(d.ctx, totalBytes(printed[:i+1]))
		}
		if err != nil {
			return run, err
		}
		waits = append(waits, time.Since(start))
		wake.Sleep(d.ctx, 20*time.Millisecond) // so that a version meets an idle server
	}
	st, err := d.server.status(d.ctx)
	if direct := slices.DeleteFunc(st.Subscriptions, func(s server.SubscriptionStatus) bool { return s.Parent != "server" }); err == nil && len(direct) != 1 {
		err = errors.New("the peers are not a chain")
	}
	total, unread := last.tcpBytes()
	slices.Sort(waits[1:])
	return feedRun{(total - first) / int64(len(versions)-1), waits[len(waits)/2]}, errors.Join(err, unread)
}

// tcpBytes adds up the payload of the process's open TCP connections, both ways.
func (n node) tcpBytes() (total int64, err error) {
	out, err := exec.Command("ss", "--tcp", "--info", "--processes", "--numeric", "--no-header", "--oneline").Output()
	counts := regexp.MustCompile(`bytes_(?:sent|received):(\d+)`)
	for line := range strings.Lines(string(out)) {
		if !strings.Contains(line, fmt.Sprintf("pid=%d,", n.Process.Pid)) {
			continue
		}
		for _, found := range counts.FindAllStringSubmatch(line, -1) {
			count, _ := strconv.ParseInt(found[1], 10, 64) // of digits
			total += count
		}
	}
	if err == nil && total == 0 {
		err = errors.New("ss shows no connection of the peer")
	}
	return total, err
}

// meanPatch is the size of each version as zstd's patch against the one before.
func (b *bench) meanPatch(versions [][]byte) (int64, error) {
	var total int64
	before, after := b.file("patch-before"), b.file("patch-after")
	for i := 1; i < len(versions); i++ {
		if err := errors.Join(os.WriteFile(before, versions[i-1], 0o600), os.WriteFile(after, versions[i], 0o600)); err != nil {
			return 0, err
		}
		patch, err := exec.Command("zstd", "-19", "-q", "-c", "--no-check", "--patch-from", before, after).Output()
		if err != nil {
			return 0, fmt.Errorf("zstd: %w", err)
		}
		total += int64(len(patch))
	}
	return total / int64(len(versions)-1), nil
}
