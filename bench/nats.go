package main

import (
	"context"
	"errors"
	"time"

	natsd "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// natsBroker is core NATS, which stores nothing. Its origin is the NATS server.
func natsBroker(ctx context.Context, queries []string, got *arrivals) (broker, error) {
	s, err := natsd.NewServer(&natsd.Options{Host: "127.0.0.1", Port: natsd.RANDOM_PORT, NoLog: true, NoSigs: true})
	if err != nil {
		return broker{}, err
	}
	s.Start()
	context.AfterFunc(ctx, s.Shutdown)
	if !s.ReadyForConnections(10 * time.Second) {
		return broker{}, errors.New("the NATS server did not start")
	}
	var clients []*nats.Conn
	for i := 0; i <= len(queries); i++ { // the last one publishes
		c, err := nats.Connect(s.ClientURL(), nats.NoReconnect())
		if err != nil {
			return broker{}, err
		}
		clients = append(clients, c)
	}
	for i, q := range queries {
		take, err := filter(q, got)
		if err == nil {
			_, err = clients[i].Subscribe(channel, func(m *nats.Msg) { take(m.Data) })
		}
		if err = errors.Join(err, clients[i].Flush()); err != nil {
			return broker{}, err
		}
	}
	publish, err := compressing(func(packed []byte) error { return clients[len(queries)].Publish(channel, packed) })
	return broker{publish, func() (sent, received int64) {
		for _, c := range clients {
			received += int64(c.Stats().InBytes)
		}
		if stats, err := s.Varz(nil); err == nil {
			sent = stats.OutBytes
		}
		return sent, received
	}, s.Shutdown}, err
}
