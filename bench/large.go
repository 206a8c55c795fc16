package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/base/wake"
)

// recordQueries stay within records, and so within steady memory.
var recordQueries = []string{
	"-e", "//item[quantity>8]/name",
	"-e", "/site/people/person[profile/@income>500]",
	"-e", "//open_auction[count(bidder)>6]/bidder[last()]/increase",
}

func (b *bench) large() error {
	table("Large generated auction sites", "size", "work", "wall", "CPU", "peak", "speed")
	xml, twc, back := b.file("large.xml"), b.file("large.twc"), b.file("large-back.xml")
	for megabytes := 10; megabytes <= b.largest; megabytes *= 10 {
		size := fmt.Sprint(megabytes, " MB")
		if err := prepare(b.twigcast(), "generate", "auction", "--size", size, "-o", xml); err != nil {
			return err
		}
		jobs := []*job{
			{name: "compress", args: []string{b.twigcast(), "compress", "-o", twc, xml}},
			{name: "decompress", args: []string{b.twigcast(), "decompress", "-o", back, twc}},
			{name: "query XML", args: slices.Concat([]string{b.twigcast(), "query"}, recordQueries, []string{xml})},
			{name: "query .twc", args: slices.Concat([]string{b.twigcast(), "query"}, recordQueries, []string{twc})},
		}
		if err := b.race(jobs...); err != nil {
			return err
		}
		for _, j := range jobs {
			if j.timedOut {
				return fmt.Errorf("%s did not finish %s; raise -timeout", j.name, size)
			}
			row(slices.Concat([]string{size, j.name}, j.cost(), []string{fmt.Sprintf("%.0f MB/s", float64(megabytes)/j.median().wall.Seconds())})...)
		}
		fromXML, _ := os.ReadFile(jobs[2].output)
		if fromTWC, _ := os.ReadFile(jobs[3].output); len(fromXML) == 0 || !bytes.Equal(fromXML, fromTWC) {
			return fmt.Errorf("the results at %s differ", size)
		}
	}
	return nil
}

// largeServed measures the memory of a server and a peer that a large document passes through.
func (b *bench) largeServed() error {
	table("A large document through a server and a peer", "size", "printed", "wait", "server: idle, peak, a minute later", "peer: the same")
	xml, queries := b.file("large.xml"), []string{"/site/regions/*/item", "/site/people/person[profile/@income>500]"}
	for _, megabytes := range []int{200, 1000} {
		if megabytes > b.largest {
			break
		}
		size := fmt.Sprint(megabytes, " MB")
		if err := prepare(b.twigcast(), "generate", "auction", "--size", size, "-o", xml); err != nil {
			return err
		}
		want, query := byteCounter{}, exec.Command(b.twigcast(), "query", "-e", queries[0], "-e", queries[1], xml)
		if query.Stdout = &want; query.Run() != nil {
			return errors.New("the query failed")
		}
		if err := b.serveLarge(size, xml, queries, want.Load()); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) serveLarge(size, xml string, queries []string, printed int64) error {
	d, err := b.deploy(b.twigcast())
	if err != nil {
		return err
	}
	defer d.close()
	subscriber, err := d.join(nil, queries)
	if err != nil {
		return err
	}
	var cells [2][]string
	note := func(field string) {
		for i, n := range []node{d.server, subscriber} {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.Process.Pid)) // 0 where the kernel does not tell
			_, rest, _ := strings.Cut(string(status), field)
			var kilobytes float64
			_, _ = fmt.Sscan(rest, &kilobytes)
			cells[i] = append(cells[i], fmt.Sprintf("%.0f", kilobytes*1024/1e6))
		}
	}
	note("VmRSS:")
	start := time.Now()
	if err := prepare(b.twigcast(), "publish", "--data", d.data, "--channel", channel, xml); err != nil {
		return err
	} else if err := d.printed.await(d.ctx, printed); err != nil {
		return err
	}
	wait := time.Since(start)
	note("VmHWM:")
	wake.Sleep(d.ctx, time.Minute)
	note("VmRSS:")
	row(size, fmt.Sprint(printed/1e6, " MB"), duration(wait), strings.Join(cells[0], ", ")+" MB", strings.Join(cells[1], ", ")+" MB")
	return nil
}
