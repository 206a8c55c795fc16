package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/service/api"
)

const (
	eventMessages = 200
	// keepAlivePeriod is the time in which every stream gets one keep-alive.
	keepAlivePeriod = 14 * time.Second
)

// events measures what a message costs a server's process with many event streams
// open, each with a query of its own.
func (b *bench) events() error {
	table("Event streams on one server: its CPU time for a message", "streams", "1 matches", "10 match", "100 match", "idle, of one core", "memory a stream")
	for _, streams := range []int{100, 10_000} {
		if err := b.eventsRow(streams); err != nil {
			return fmt.Errorf("%d streams: %w", streams, err)
		}
	}
	return nil
}

func (b *bench) eventsRow(streams int) error {
	ctx, stop := context.WithTimeout(context.Background(), deadline)
	defer stop()
	data := b.file(fmt.Sprint("events-", streams))
	server, err := startServer(ctx, b.twigcast(), data, nil)
	if err != nil {
		return err
	}
	defer server.stop()
	empty, err := server.resident()
	if err != nil {
		return err
	}
	arrived := make(chan string, streams)
	if err := openStreams(ctx, data, streams, arrived); err != nil {
		return err
	}
	// Each message has 100 orders, so only the number that some stream wants differs.
	sent := 0
	send := func(matches int) error {
		var message strings.Builder
		wanted := map[string]bool{}
		for i := range 100 {
			customer := fmt.Sprint("c", (sent*37+i)%streams)
			if i >= matches {
				customer = "other-" + customer
			} else {
				wanted[customer] = true
			}
			fmt.Fprintf(&message, `<order customer="%s"><total>%d</total></order>`, customer, sent+i)
		}
		sent++
		if _, err := server.client.Publish(ctx, channel, "", strings.NewReader("<orders>"+message.String()+"</orders>")); err != nil {
			return err
		}
		return awaitEvents(ctx, arrived, wanted)
	}
	// cost is the server's CPU time for one call of work.
	cost := func(times int, work func() error) (time.Duration, error) {
		before, err := server.cpu()
		for i := 0; i < times && err == nil; i++ {
			err = work()
		}
		after, failed := server.cpu()
		return (after - before) / time.Duration(times), errors.Join(err, failed)
	}
	if _, err := cost(eventMessages/4, func() error { return send(100) }); err != nil { // to warm up
		return err
	}
	// This also lets every stream deal with its first document, on which it looks for hints.
	wake.Sleep(ctx, keepAlivePeriod)
	cells := []string{fmt.Sprint(streams)}
	for _, matches := range []int{1, 10, 100} {
		each, err := cost(eventMessages, func() error { return send(matches) })
		if err != nil {
			return err
		}
		cells = append(cells, duration(each))
	}
	idle, err := cost(1, func() error { wake.Sleep(ctx, keepAlivePeriod); return ctx.Err() })
	memory, failed := server.resident()
	if err := errors.Join(err, failed); err != nil {
		return err
	}
	row(append(cells, fmt.Sprintf("%.1f%%", 100*idle.Seconds()/keepAlivePeriod.Seconds()), fmt.Sprintf("%d kB", (memory-empty)/int64(streams)/1000))...)
	return nil
}

func awaitEvents(ctx context.Context, arrived <-chan string, wanted map[string]bool) error {
	for len(wanted) > 0 {
		select {
		case customer := <-arrived:
			if !wanted[customer] {
				return fmt.Errorf("an event that was not due: %s", customer)
			}
			delete(wanted, customer)
		case <-ctx.Done():
			return fmt.Errorf("%d events did not come: %w", len(wanted), ctx.Err())
		}
	}
	return nil
}

// openStreams sends a stream's customer to arrived for each of its results, until ctx ends.
func openStreams(ctx context.Context, data string, streams int, arrived chan<- string) error {
	var endpoint api.Endpoint
	text, err := os.ReadFile(filepath.Join(data, api.EndpointFile))
	if err := errors.Join(err, json.Unmarshal(text, &endpoint)); err != nil {
		return err
	}
	host := strings.TrimPrefix(endpoint.URL, "http://")
	var opening errgroup.Group
	opening.SetLimit(16)
	for i := range streams {
		opening.Go(func() error {
			conn, err := net.Dial("tcp", host)
			if err != nil {
				return err
			}
			context.AfterFunc(ctx, func() { conn.Close() })
			customer := fmt.Sprint("c", i)
			query := url.QueryEscape(fmt.Sprintf("//order[@customer='%s']", customer))
			fmt.Fprintf(conn, "GET /v1/channels/%s/events?xpath=%s HTTP/1.1\r\nHost: %s\r\n\r\n", channel, query, host)
			lines := bufio.NewScanner(conn)
			if !lines.Scan() || !strings.Contains(lines.Text(), " 200 ") {
				return fmt.Errorf("a stream was refused: %q", lines.Text())
			}
			go func() {
				for lines.Scan() {
					if line := lines.Text(); strings.HasPrefix(line, `data: {"channel"`) && strings.Contains(line, `\"`+customer+`\"`) {
						arrived <- customer
					}
				}
			}()
			return nil
		})
	}
	return opening.Wait()
}
