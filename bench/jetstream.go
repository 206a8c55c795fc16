package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	nats "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// subscriberVariable, if set to a NATS URL and a count, has this program be one plain
// subscriber of JetStream, which ends after that many messages.
const subscriberVariable = "TWIGCAST_BENCH_SUBSCRIBER"

func (b *bench) buildNATS() error {
	return prepare("go", "build", "-o", b.file("nats-server"), "github.com/nats-io/nats-server/v2")
}

func connectJetStream(url string) (jetstream.JetStream, error) {
	conn, err := nats.Connect(url, nats.RetryOnFailedConnect(true), nats.ReconnectWait(20*time.Millisecond))
	if err != nil {
		return nil, err
	}
	return jetstream.New(conn)
}

// subscribeToJetStream prints a line when it is ready, and does nothing with the messages.
func subscribeToJetStream(setting string) error {
	var url string
	var left int
	if _, err := fmt.Sscan(setting, &url, &left); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), deadline)
	defer cancel()
	js, err := connectJetStream(url)
	if err != nil {
		return err
	}
	consumer, err := js.OrderedConsumer(ctx, channel, jetstream.OrderedConsumerConfig{})
	if err != nil {
		return err
	}
	_, err = consumer.Consume(func(jetstream.Msg) {
		if left--; left == 0 {
			cancel()
		}
	})
	if err != nil {
		return err
	}
	fmt.Println("ready")
	if <-ctx.Done(); errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return ctx.Err()
	}
	return nil
}

// jetStreamRate times from the first publish until every subscriber has every message.
// With synced, JetStream syncs before each acknowledgement, as Twigcast does.
func (b *bench) jetStreamRate(messages [][]byte, subscribers int, synced bool) (float64, error) {
	dir, err := os.MkdirTemp(b.scratch, "nats-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	var flags []string
	if synced {
		flags = []string{"-c", filepath.Join(dir, "nats.conf")}
		if err := os.WriteFile(flags[1], []byte("jetstream { sync_interval: always }\n"), 0o600); err != nil {
			return 0, err
		}
	}
	process, url, err := b.startNATS(dir, flags...)
	if err != nil {
		return 0, err
	}
	defer process.stop()
	ctx, cancel := context.WithTimeout(context.Background(), deadline)
	defer cancel()
	connect := func() (jetstream.JetStream, error) {
		js, err := connectJetStream(url)
		if err == nil {
			context.AfterFunc(ctx, js.Conn().Close)
		}
		return js, err
	}
	js, err := connect()
	if err == nil {
		_, err = js.CreateStream(ctx, jetstream.StreamConfig{Name: channel, Subjects: []string{channel}})
	}
	var running []*exec.Cmd
	for len(running) < subscribers && err == nil {
		var cmd *exec.Cmd
		cmd, err = startSubscriber(ctx, url, len(messages))
		running = append(running, cmd)
	}
	if err != nil {
		return 0, err
	}
	start := time.Now()
	err = inParallel(messages, func() (func([]byte) error, error) {
		js, err := connect()
		return func(message []byte) error {
			_, err := js.Publish(ctx, channel, message)
			return err
		}, err
	})
	for i := 0; i < len(running) && err == nil; i++ {
		err = running[i].Wait()
	}
	return float64(len(messages)) / time.Since(start).Seconds(), err
}

func startSubscriber(ctx context.Context, url string, messages int) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, self)
	cmd.Env, cmd.Stderr = append(os.Environ(), fmt.Sprint(subscriberVariable, "=", url, " ", messages)), os.Stderr
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err == nil {
		_, err = bufio.NewReader(out).ReadString('\n')
	}
	return cmd, err
}
