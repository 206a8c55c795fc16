package store

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A stream's description is the version of what lies in JetStream. Layout 1 is the
// special case in which each message of a channel is one whole document.
const layout, firstLayout = "Twigcast layout 2", "Twigcast layout 1"

// Streams, and the subjects that they hold. Names in subjects are escaped.
const (
	// A channel has a stream of its own, with a message for each frame.
	logStreams    = "twigcast-log-"
	logSubjects   = "twigcast.log." // CHANNEL.KEY.whole, CHANNEL.KEY.pieces.WRITE, or CHANNEL.-.fence
	recordStream  = "twigcast-records"
	recordSubject = "twigcast.record." // KIND.NAME
	pieceStream   = "twigcast-pieces"
	pieceSubject  = "twigcast.piece." // STREAM.WRITE.NUMBER
	// The keys of documents that have left their channel's stream.
	keyStream  = "twigcast-keys"
	keySubject = "twigcast.key." // CHANNEL.KEY
)

// Subjects that are not stored, and whose messages may be lost.
const (
	newsSubject = "twigcast.news." // STREAM, then more: JetStream has stored a message
	turnSubject = "twigcast.turn." // STREAM: a server has lost a race to append
)

// streamConfig leaves direct gets off, so that only a stream's leader answers
// reads: a follower may not have the last acknowledged message yet.
func streamConfig(name string, replicas int) jetstream.StreamConfig {
	c := jetstream.StreamConfig{Name: name, Description: layout, Storage: jetstream.FileStorage, Replicas: replicas}
	subjects, announced := logSubjects+strings.TrimPrefix(name, logStreams)+".", true
	switch name {
	case recordStream:
		subjects, c.MaxMsgsPerSubject = recordSubject, 1
	case pieceStream:
		subjects, announced = pieceSubject, false
	case keyStream:
		subjects, announced, c.MaxMsgsPerSubject, c.MaxAge = keySubject, false, 1, KeyLifetime
	}
	if c.Subjects = []string{subjects + ">"}; announced {
		c.RePublish = &jetstream.RePublish{Source: subjects + ">", Destination: newsSubject + name + ".>", HeadersOnly: true}
	}
	return c
}

// escape makes a name fit for a subject, and for a stream, whose name becomes
// that of a folder on a file system that may ignore case.
func escape(name string) string {
	var b strings.Builder
	for _, c := range []byte(name) {
		if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '-' {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "_%02x", c)
		}
	}
	return b.String()
}

func unescape(token string) string {
	parts := strings.Split(token, "_")
	for i, part := range parts[1:] {
		if c, err := hex.DecodeString(part[:min(2, len(part))]); err == nil && len(c) == 1 {
			parts[i+1] = string(c) + part[2:]
		}
	}
	return strings.Join(parts, "")
}

func keyToken(key string) string {
	if key == "" {
		return "-"
	}
	sum := sha256.Sum256([]byte(key))
	return hex.EncodeToString(sum[:16])
}

// A label is the headers of a stored frame, key or record. A key has the frameInfo
// of its document, and a record only its time and size.
type label struct {
	frameInfo
	// at is the number of a frame's message in its stream.
	at uint64
	// write is random, and tells a writer its own message from another's.
	write string
	// pieces is how many messages hold the content; 0 if this one does.
	pieces  uint64
	key     string
	sum     []byte // what a repeat of the key is compared by
	deleted bool
	// A fence has no document: its count is 0, and first is the number of the next.
	fence fenceKind
}

// labelRoom is more than the headers of any message take.
const labelRoom = 1024

func (l label) message(subject string, content []byte) *nats.Msg {
	m := &nats.Msg{Subject: subject, Data: content, Header: nats.Header{}}
	set := func(name, value string) {
		if value != "" && value != "0" && value != "false" {
			m.Header.Set("Twigcast-"+name, value)
		}
	}
	set("Seq", strconv.FormatUint(l.first, 10))
	set("Size", strconv.FormatInt(l.size, 10))
	set("Time", l.time.UTC().Format(time.RFC3339Nano))
	set("Pieces", strconv.FormatUint(l.pieces, 10))
	set("Key", base64.RawURLEncoding.EncodeToString([]byte(l.key)))
	set("Sha256", hex.EncodeToString(l.sum))
	set("Deleted", strconv.FormatBool(l.deleted))
	if l.at == 0 {
		set("Write", l.write)
		return m
	}
	// A frame has no Write. Release 1 would take its message's number for its
	// document's, and without that header a server that still runs it refuses it.
	set("Id", l.write)
	set("Message", strconv.FormatUint(l.at, 10))
	set("Total", strconv.FormatInt(l.total(), 10))
	set("Form", strconv.Itoa(int(l.form)))
	set("Fence", strconv.Itoa(int(l.fence)))
	set("More", strconv.FormatUint(max(l.count, 1)-1, 10))
	set("Earlier", strconv.FormatUint(l.first-l.run, 10))
	return m
}

func parseLabel(h nats.Header) (label, error) {
	var bad error
	get := func(name string) string { return h.Get("Twigcast-" + name) }
	count := func(name string) uint64 {
		n, err := strconv.ParseUint("0"+get(name), 10, 62)
		bad = errors.Join(bad, err)
		return n
	}
	when, badTime := time.Parse(time.RFC3339Nano, get("Time"))
	key, badKey := base64.RawURLEncoding.DecodeString(get("Key"))
	sum, badSum := hex.DecodeString(get("Sha256"))
	seq, size := count("Seq"), int64(count("Size"))
	l := label{
		frameInfo: frameInfo{form(min(count("Form"), math.MaxUint8)), seq, count("More") + 1, seq - count("Earlier"), when, size, max(0, int64(count("Total"))-size)},
		at:        cmp.Or(count("Message"), seq),
		write:     cmp.Or(get("Id"), get("Write")),
		pieces:    count("Pieces"), key: string(key), sum: sum, deleted: get("Deleted") != "",
		fence: fenceKind(min(count("Fence"), math.MaxUint8)),
	}
	if errors.Join(bad, badTime, badKey, badSum) != nil || l.write == "" || escape(l.write) != l.write || seq > 0 && !l.valid() {
		return label{}, errors.New("its headers are not those of " + layout)
	}
	if l.fence != noFence {
		l.count = 0
	}
	return l, nil
}

// documentSubject lets JetStream's index of subjects find a document by its
// key, and list the pieces that are in use.
func (l label) documentSubject(channel string) string {
	subject := logSubjects + escape(channel) + "." + keyToken(l.key)
	if l.pieces == 0 {
		return subject + ".whole"
	}
	return subject + ".pieces." + l.write
}
