package site

import (
	"bufio"
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"net"
	"strings"
)

// BaseXSession is a connection in BaseX's client protocol, for one goroutine.
type BaseXSession struct {
	conn net.Conn
	r    *bufio.Reader
	stop func() bool
}

// The protocol's commands. Its strings end in a zero byte. It escapes that byte and
// 0xFF, neither of which the UTF-8 of an XML document has.
const (
	basexPrepare = "\x00"
	basexBind    = "\x03"
	basexResults = "\x04"
)

// DialBaseX logs in to a server. The session ends with ctx.
func DialBaseX(ctx context.Context, address, user, password string) (*BaseXSession, error) {
	conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot reach it: %w", err)
	}
	c := &BaseXSession{conn, bufio.NewReaderSize(conn, 64<<10), context.AfterFunc(ctx, func() { conn.Close() })}
	if err := c.logIn(user, password); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *BaseXSession) logIn(user, password string) error {
	challenge, err := c.read()
	if err != nil {
		return err
	}
	realm, nonce, _ := bytes.Cut(challenge, []byte(":"))
	secret := md5.Sum(fmt.Appendf(nil, "%s:%s:%s", user, realm, password))
	if err := c.write("", user, fmt.Sprintf("%x", md5.Sum(fmt.Appendf(nil, "%x%s", secret, nonce)))); err != nil {
		return err
	}
	if status, err := c.r.ReadByte(); err != nil || status != 0 {
		return errors.Join(fmt.Errorf("it did not accept the user %q with that password", user), err)
	}
	return nil
}

// Close ends the session.
func (c *BaseXSession) Close() error {
	c.stop()
	return c.conn.Close()
}

func (c *BaseXSession) write(command string, args ...string) error {
	message := []byte(command)
	for _, arg := range args {
		if strings.ContainsAny(arg, "\x00\x01\x02") {
			return errors.New("a control character cannot be sent to BaseX")
		}
		message = append(append(message, arg...), 0)
	}
	_, err := c.conn.Write(message)
	return err
}

func (c *BaseXSession) read() (text []byte, err error) {
	for len(text) <= maxMessage {
		part, err := c.r.ReadSlice(0)
		if text = append(text, part...); err == nil {
			return text[:len(text)-1], nil
		} else if !errors.Is(err, bufio.ErrBufferFull) {
			return nil, fmt.Errorf("its answer broke off: %w", err)
		}
	}
	return nil, fmt.Errorf("an item of its answer is over the limit of %d bytes", maxMessage)
}

// status reads how a command ended.
func (c *BaseXSession) status() error {
	if status, err := c.r.ReadByte(); err != nil {
		return fmt.Errorf("its answer broke off: %w", err)
	} else if status == 0 {
		return nil
	}
	cause, err := c.read()
	if err != nil {
		return err
	}
	return remoteError(cause)
}

func (c *BaseXSession) call(command string, args ...string) (string, error) {
	if err := c.write(command, args...); err != nil {
		return "", err
	}
	result, err := c.read()
	if err != nil {
		return "", err
	}
	return string(result), c.status()
}

// Query binds strings to a query's external variables, and hands take each item.
func (c *BaseXSession) Query(text string, values map[string]string, take func(item []byte) error) error {
	id, err := c.call(basexPrepare, text)
	if err != nil {
		return err
	}
	for name, value := range values {
		if _, err := c.call(basexBind, id, name, value, "xs:string"); err != nil {
			return err
		}
	}
	if err := c.write(basexResults, id); err != nil {
		return err
	}
	for {
		item, err := c.read() // its type in one byte, then its text
		if err != nil {
			return err
		} else if len(item) == 0 {
			return c.status()
		} else if err := take(item[1:]); err != nil {
			return err
		}
	}
}
