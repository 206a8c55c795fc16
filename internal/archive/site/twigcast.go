package site

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/klauspost/compress/s2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/overlay/p2p"
)

// twigcast is the driver for a Twigcast server. Its identity is new each time, so
// a server that is not open knows it by its token or invitation.
type twigcast struct {
	host              host.Host
	server            peer.AddrInfo
	token, invitation string
}

func openTwigcast(c Config) (_ Site, err error) {
	t := &twigcast{}
	if t.server, err = p2p.ParseServer(c.Twigcast); err != nil {
		return nil, err
	} else if t.token, err = readSecret(c.TokenFile); err != nil {
		return nil, err
	} else if t.invitation, err = readSecret(c.InvitationFile); err != nil {
		return nil, err
	}
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return nil, err
	}
	t.host, err = p2p.New(key, false)
	return t, err
}

func (t *twigcast) Close() error { return t.host.Close() }

func (t *twigcast) Query(ctx context.Context, store Store, q Query, take Take) error {
	return t.call(ctx, requestHeader{Verb: verbQuery, Store: store}, func(w io.Writer) error { return sendJSON(w, q) }, take)
}

func (t *twigcast) List(ctx context.Context, store Store, take Take) error {
	return t.call(ctx, requestHeader{Verb: verbList, Store: store}, func(io.Writer) error { return nil }, take)
}

func (t *twigcast) Append(ctx context.Context, store Store, number int, batch []byte) error {
	return t.call(ctx, requestHeader{Verb: verbAppend, Store: store, Number: number}, func(w io.Writer) error { return send(w, kindRequest, batch) }, nil)
}

func (t *twigcast) call(ctx context.Context, o requestHeader, request func(io.Writer) error, take Take) error {
	stream, err := p2p.Open(ctx, t.host, t.server, Protocol, dialTimeout)
	if err != nil {
		return fmt.Errorf("cannot reach it: %w", err)
	}
	defer stream.Close()
	defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
	r := bufio.NewReader(stream)
	o.Token, o.Invitation = t.token, t.invitation
	if err := sendJSON(stream, o); err != nil {
		return err
	} else if err := readAnswer(r, nil); err != nil {
		return err
	} else if err := request(stream); err != nil {
		return err
	}
	return readAnswer(r, take)
}

// readAnswer succeeds only on the server's word that the answer is whole.
func readAnswer(r *bufio.Reader, take Take) error {
	for {
		kind, body, err := receive(r, maxMessage)
		switch {
		case err != nil:
			return fmt.Errorf("its answer broke off: %w", err)
		case kind == kindDone:
			return nil
		case kind == kindNotLoaded:
			return ErrNotLoaded
		case kind == kindFailed && bytes.HasPrefix(body, []byte("another load has ")): // the protocol has no kind for it
			return ErrOvertaken
		case kind == kindFailed:
			return remoteError(body)
		case kind != kindRows || take == nil:
			return fmt.Errorf("its answer has a message of the unexpected kind %q", kind)
		}
		if size, err := s2.DecodedLen(body); err != nil || size > maxMessage {
			return errors.New("its answer is damaged or too large")
		}
		xml, err := s2.Decode(nil, body)
		if err != nil {
			return fmt.Errorf("its answer is damaged: %w", err)
		} else if err := take(xml, len(body)); err != nil {
			return err
		}
	}
}

// remoteError keeps a site's words to one short line of printable text.
func remoteError(cause []byte) error {
	return errors.New(strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, string(cause[:min(len(cause), 1000)])))
}
