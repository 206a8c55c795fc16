package site

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
)

// Protocol is how a coordinator speaks to a Twigcast server. A stream carries one
// request. The client sends a header, and is told done or failed; it sends a
// Query or a batch, if its verb has one; and it gets rows, then done or failed.
// A message is a kind, a length as a varint, and that many bytes.
const Protocol = "/twigcast/archive/1"

const (
	kindRequest   = 'Q' // a header or a Query as JSON, or a batch
	kindRows      = 'R' // an element, compressed as an S2 block
	kindDone      = 'D'
	kindNotLoaded = 'N'
	kindFailed    = 'F' // the cause

	maxHeader = 4 << 10
	maxQuery  = 64 << 20
)

type verb string

const (
	verbQuery  verb = "query"
	verbList   verb = "list"
	verbAppend verb = "append"
)

type requestHeader struct {
	Verb       verb   `json:"verb"`
	Store      Store  `json:"store"`
	Number     int    `json:"number,omitempty"`
	Token      string `json:"token,omitempty"`
	Invitation string `json:"invitation,omitempty"`
}

func send(w io.Writer, kind byte, body []byte) error {
	if _, err := w.Write(binary.AppendUvarint([]byte{kind}, uint64(len(body)))); err != nil || len(body) == 0 {
		return err
	}
	_, err := w.Write(body)
	return err
}

func sendJSON[T any](w io.Writer, request T) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	return send(w, kindRequest, body)
}

// next returns a message's kind, and a reader of its body.
func next(r *bufio.Reader, limit uint64) (byte, *io.LimitedReader, error) {
	kind, err := r.ReadByte()
	if err != nil {
		return 0, nil, err
	}
	size, err := binary.ReadUvarint(r)
	if err == nil && size > limit {
		err = fmt.Errorf("a message of %d bytes is over the limit of %d", size, limit)
	}
	return kind, &io.LimitedReader{R: r, N: int64(size)}, err
}

// receive takes memory as the bytes come, and not as they are announced.
func receive(r *bufio.Reader, limit uint64) (byte, []byte, error) {
	kind, body, err := next(r, limit)
	if err != nil {
		return 0, nil, err
	}
	buf := bytes.NewBuffer(make([]byte, 0, min(body.N, 1<<20)+bytes.MinRead))
	_, err = io.CopyN(buf, body, body.N)
	return kind, buf.Bytes(), err
}

func receiveJSON[T any](r *bufio.Reader, limit uint64) (request T, err error) {
	_, body, err := receive(r, limit)
	if err == nil {
		err = json.Unmarshal(body, &request)
	}
	return request, err
}
