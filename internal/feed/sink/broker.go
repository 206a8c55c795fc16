package sink

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
)

const keepAliveSeconds = 30

// A broker is a connection to an MQTT 5 server that is made again when it fails.
// It keeps no session there: a message that was not acknowledged is sent anew.
type broker struct {
	address string
	user    *url.Userinfo
	tls     *tls.Config // nil for plain TCP
	timeout time.Duration

	// turn holds the connection, or nil, while nobody is using it.
	turn chan *connection
}

type connection struct {
	net.Conn
	client *paho.Client
}

func newBroker(u *url.URL, c MQTTConfig) (b *broker, err error) {
	b = &broker{user: u.User, timeout: c.Timeout, turn: make(chan *connection, 1)}
	b.turn <- nil
	port := "1883"
	if u.Scheme == "mqtts" {
		port = "8883"
		b.tls, err = tlsConfig(c)
	} else if c.CA+c.Cert+c.Key != "" {
		err = errors.New("certificates need mqtts://")
	}
	b.address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))
	return b, err
}

func tlsConfig(c MQTTConfig) (*tls.Config, error) {
	config := &tls.Config{}
	if c.CA != "" {
		pem, err := os.ReadFile(c.CA)
		if err != nil {
			return nil, err
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", c.CA)
		}
	}
	if c.Cert+c.Key != "" {
		pair, err := tls.LoadX509KeyPair(c.Cert, cmp.Or(c.Key, c.Cert))
		if err != nil {
			return nil, fmt.Errorf("the client certificate: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// publish makes one try, and returns nil if the broker acknowledged the message.
func (b *broker) publish(ctx context.Context, message *paho.Publish) (err error) {
	var c *connection
	select {
	case c = <-b.turn:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { b.turn <- c }()
	if c == nil || c.isLost() {
		if c, err = b.connect(ctx); err != nil {
			return fmt.Errorf("the broker %s: %w", b.address, err)
		}
	}
	// Only closing the connection ends a write that is blocked.
	conn := c.Conn
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	_, err = c.client.Publish(ctx, message)
	if !stop() || err != nil {
		c.Close()
		c = nil
	}
	if err != nil {
		return fmt.Errorf("the broker %s, on the topic %.200q: %w", b.address, message.Topic, err)
	}
	return nil
}

func (c *connection) isLost() bool {
	select {
	case <-c.client.Done():
		return true
	default:
		return false
	}
}

func (b *broker) connect(ctx context.Context) (*connection, error) {
	dial := (&net.Dialer{}).DialContext
	if b.tls != nil {
		dial = (&tls.Dialer{Config: b.tls}).DialContext
	}
	conn, err := dial(ctx, "tcp", b.address)
	if err != nil {
		return nil, err
	}
	// Every broker takes an ID of up to 23 letters and digits.
	hello := &paho.Connect{ClientID: "twigcast" + rand.Text()[:15], CleanStart: true, KeepAlive: keepAliveSeconds}
	if b.user != nil {
		password, hasPassword := b.user.Password()
		hello.Username, hello.UsernameFlag = b.user.Username(), true
		hello.Password, hello.PasswordFlag = []byte(password), hasPassword
	}
	client := paho.NewClient(paho.ClientConfig{Conn: packets.NewThreadSafeConn(conn), PacketTimeout: b.timeout})
	if answer, err := client.Connect(ctx, hello); err != nil { // it has closed conn
		if answer != nil && (answer.ReasonCode == packets.ConnackBadUsernameOrPassword || answer.ReasonCode == packets.ConnackNotAuthorized) {
			return nil, errors.New("it refuses this user name and password")
		}
		return nil, err
	}
	return &connection{conn, client}, nil
}

func (b *broker) close() {
	if c := <-b.turn; c != nil {
		_ = c.SetDeadline(time.Now().Add(time.Second))
		_ = c.client.Disconnect(&paho.Disconnect{}) // a courtesy: all that was sent is acknowledged
	}
	b.turn <- nil
}
