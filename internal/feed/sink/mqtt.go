package sink

import (
	"bytes"
	"context"
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/eclipse/paho.golang/paho"

	"github.com/twigcast/twigcast/internal/feed/changes"
	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/feed/record"
	"github.com/twigcast/twigcast/internal/feed/render"
)

// MQTTConfig says where and how results are published.
type MQTTConfig struct {
	// URL is mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]/TOPIC.
	URL string
	// CA, Cert and Key are PEM files for TLS: whom to trust, and who we are.
	CA, Cert, Key string
	// Retain has the broker keep each item's last version, until it is removed.
	Retain bool
	// Keyed says that results are changes that have keys.
	Keyed   bool
	Printer render.Printer
	// Timeout bounds one try at one message.
	Timeout time.Duration
}

// MQTT publishes each item of a result as a message, at QoS 1. It is safe for
// concurrent use.
type MQTT struct {
	config MQTTConfig
	topic  topic
	broker *broker
}

// NewMQTT checks a configuration. It connects when there is something to publish.
func NewMQTT(c MQTTConfig) (*MQTT, error) {
	u, err := url.Parse(c.URL)
	if err != nil || u.Hostname() == "" || u.Scheme != "mqtt" && u.Scheme != "mqtts" {
		return nil, errors.New("it starts with mqtt:// or mqtts:// and a host") // and may hold a password
	}
	if strings.ContainsAny(c.URL, "?#") {
		return nil, errors.New("it may hold no #, and a ? is written %3F")
	}
	m := &MQTT{config: c}
	pattern := u.Path[min(1, len(u.Path)):]
	if m.topic, err = parseTopic(pattern, c.Printer.Fields.Fields); err != nil {
		return nil, err
	}
	switch keyIsField := m.topic.field("key") >= 0; {
	case m.sendsWhole() && (c.Retain || m.topic.hasKey() || m.topic.hasFields()):
		return nil, errors.New("this format gives one message a document, so it has no key or fields, and cannot be retained")
	case !c.Keyed && (c.Retain || m.topic.hasKey() && !keyIsField):
		return nil, errors.New("{key} and retained messages need --changes and --key")
	case c.Retain && keyIsField:
		return nil, errors.New("a retained message's topic has its --key as {key}: give the field another name")
	case c.Retain && !m.topic.hasKey():
		m.topic.parts[len(m.topic.parts)-1] += "/"
		m.topic.parts = append(m.topic.parts, "key", "")
	}
	m.broker, err = newBroker(u, c)
	return m, err
}

// UsesFields reports whether the topic holds a field.
func (m *MQTT) UsesFields() bool { return m.topic.hasFields() }

func (m *MQTT) sendsWhole() bool {
	return m.config.Printer.Format.Summarises() || m.config.Printer.Format == render.Feed
}

// Close disconnects from the broker.
func (m *MQTT) Close() { m.broker.close() }

// Send returns once the broker has acknowledged every message of a result, or ctx
// has ended. Messages go one at a time, which keeps their order through retries.
func (m *MQTT) Send(ctx context.Context, r Result) error {
	if m.sendsWhole() {
		var whole bytes.Buffer
		if err := r.Print(&whole); err != nil {
			return err
		}
		return m.publish(ctx, r, m.topic.expand(r, record.Record{}, nil), bytes.TrimSuffix(whole.Bytes(), []byte("\n")), false)
	}
	current, previous := r.Printer.Encoder(r.Label), r.Printer.Encoder(r.Label)
	for item, err := range r.Records() {
		if err == nil {
			err = m.sendRecord(ctx, r, item, current, previous)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sendRecord takes an encoder for the record, and one for its previous version,
// which is of another document.
func (m *MQTT) sendRecord(ctx context.Context, r Result, item record.Record, current, previous *render.Encoder) error {
	name, err := m.topicOf(r, item, current)
	if err != nil {
		return err
	}
	retain := m.config.Retain && item.Key != ""
	if retain && item.Change == changes.Removed {
		return m.publish(ctx, r, name, nil, true) // an empty message clears a retained one
	}
	payload, err := current.Append(nil, item)
	if err == nil && item.Doc != nil {
		err = item.Doc.Err()
	}
	if err != nil {
		return err
	}
	if err := m.publish(ctx, r, name, payload, retain); err != nil || !retain || item.Previous == nil {
		return err
	}
	// A field in the topic may have changed, and the old topic must not keep the item.
	old, err := m.topicOf(r, *item.Previous, previous)
	if err != nil || old == name {
		return err
	}
	return m.publish(ctx, r, old, nil, true)
}

func (m *MQTT) topicOf(r Result, item record.Record, e *render.Encoder) (name string, err error) {
	var values []fields.Value
	if m.topic.hasFields() {
		if values, err = e.Values(item); err != nil {
			return "", err
		}
	}
	return m.topic.expand(r, item, values), nil
}

func (m *MQTT) publish(ctx context.Context, r Result, name string, payload []byte, retain bool) error {
	return retry(ctx, r, m.config.Timeout, func(ctx context.Context) error {
		return m.broker.publish(ctx, &paho.Publish{Topic: name, Payload: payload, QoS: 1, Retain: retain})
	})
}
