package store

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/twigcast/twigcast/internal/base/wake"
)

var logger = logging.Logger("twigcast/store")

// recheck is how long a change goes unnoticed when the news of it was lost.
const recheck = time.Second

// JetStream is a Log and Records that any number of processes share through NATS.
//
// It has no consumers, whose state would be one more thing to fail over. Readers
// fetch messages by number, and learn of new ones from what the streams republish.
type JetStream struct {
	reader
	writer
	deleter
	*connection
	replicas int
	// pieceSize is the most content in one message.
	pieceSize    int
	pieces, keys *stream
	mirror
	parsedReplacements parsedRecords[replacements]
	// Idempotency keys from before this time, in Unix nanoseconds, are forgotten.
	forgotten atomic.Int64

	running sync.WaitGroup

	mu       sync.Mutex
	channels map[string]*jsChannel // by the name of the stream
	grown    signals               // likewise, when the head moves
}

// OpenJetStream connects to NATS, and makes the streams that are missing. Large
// documents pass through a folder inside data, which no other process may use.
func OpenJetStream(ctx context.Context, config NATS, data string) (*JetStream, error) {
	conn, err := config.connect(ctx)
	if err != nil {
		return nil, err
	}
	j := &JetStream{connection: &connection{conn: conn}, channels: map[string]*jsChannel{}}
	j.reader = reader{source: j, recent: newRecent()}
	j.log, j.spools = &j.reader, filepath.Join(data, "uploads")
	j.deleter = deleter{j, &j.reader}
	j.open(j)
	if err := j.prepare(ctx, config.Replicas); err != nil {
		if refusal := conn.LastError(); refusal != nil && !errors.Is(err, refusal) {
			err = fmt.Errorf("%w (%w)", err, refusal)
		}
		return nil, errors.Join(err, j.Close())
	}
	j.running.Go(func() { j.followRecords(j.ctx) })
	j.running.Go(func() { j.runMaintenance(j.ctx) })
	return j, nil
}

func (j *JetStream) runMaintenance(ctx context.Context) {
	for lastRemoval := (time.Time{}); wake.Sleep(ctx, time.Minute); {
		if j.forgetUnused(); time.Since(lastRemoval) < orphanAge {
			continue
		}
		if err := j.removeOrphanPieces(ctx, time.Now()); err == nil {
			lastRemoval = time.Now()
		} else if ctx.Err() == nil {
			logger.Warnw("cannot remove orphaned pieces", "error", err)
		}
	}
}

func (j *JetStream) prepare(ctx context.Context, replicas int) (err error) {
	clustered := j.conn.ConnectedClusterName() != ""
	if enabled, _ := j.conn.ConnectedServerJetStream(); !enabled && !clustered {
		return errors.New("NATS runs without JetStream; start it with -js")
	}
	if err := checkPermissions(j.conn); err != nil {
		return err
	}
	// An account's own limit is announced only after the first ping, and so before
	// the answer to the one that has just been sent.
	if j.pieceSize = int(min(inlineLimit, j.conn.MaxPayload()-labelRoom)); j.pieceSize < labelRoom {
		return fmt.Errorf("NATS's max_payload is %d bytes, and at least %d are needed", j.conn.MaxPayload(), 2*labelRoom)
	}
	if err := errors.Join(os.RemoveAll(j.spools), os.MkdirAll(j.spools, 0o700)); err != nil {
		return err
	}
	if j.js, err = jetstream.New(j.conn); err != nil {
		return err
	}
	j.init(j.stream(recordStream))
	j.pieces, j.keys = j.stream(pieceStream), j.stream(keyStream)

	// The first stream settles the number of replicas for all that follow.
	if j.replicas = replicas; replicas == 0 && clustered {
		j.replicas = 3
	}
	info, err := j.records.create(ctx, max(j.replicas, 1))
	if replicas == 0 && hasCode(err, codeNotClustered) { // a leaf node has a cluster's name too
		info, err = j.records.create(ctx, 1)
	}
	if hasCode(err, codeNoPeers, codeNotClustered) {
		return fmt.Errorf("%w; start more NATS nodes, or ask for fewer than %d replicas with --jetstream-replicas", err, j.replicas)
	} else if err != nil {
		return err
	}
	if j.replicas = info.Config.Replicas; replicas != 0 && replicas != j.replicas {
		return fmt.Errorf("%d replicas were asked for, but the streams exist with %d", replicas, j.replicas)
	}
	// Every server opens this stream first, so its description keeps release 1 out.
	if config := info.Config; config.Description != layout {
		config.Description = layout
		if err := j.records.update(ctx, config); err != nil {
			return fmt.Errorf("cannot mark stream %s as %q: %w", recordStream, layout, err)
		}
	}
	for _, s := range []*stream{j.pieces, j.keys} {
		if _, err := s.create(ctx, j.replicas); err != nil {
			return err
		}
	}
	_, newsErr := j.conn.Subscribe(newsSubject+">", j.handleNews)
	_, turnsErr := j.conn.Subscribe(turnSubject+"*", j.handleTurnRequest)
	return errors.Join(newsErr, turnsErr, j.replay(ctx))
}

func (j *JetStream) stream(name string) *stream {
	return &stream{connection: j.connection, name: name, grow: j.grow}
}

// Replicas returns on how many nodes each stream is kept.
func (j *JetStream) Replicas() int { return j.replicas }

// Close disconnects. Every write was acknowledged when it returned.
func (j *JetStream) Close() error {
	j.close()
	j.running.Wait()
	j.conn.Close()
	return nil
}

func (j *JetStream) handleNews(m *nats.Msg) {
	name, _, _ := strings.Cut(strings.TrimPrefix(m.Subject, newsSubject), ".")
	if name == recordStream {
		j.stale.Raise()
	} else if l, err := parseLabel(m.Header); err == nil && !j.wrote(j.channelOf(name), l) {
		// A server's own frames are announced by store, once their documents are at hand.
		j.learn(j.channelOf(name), l)
	}
}

func (j *JetStream) handleTurnRequest(m *nats.Msg) {
	j.noteRival(j.channelOf(strings.TrimPrefix(m.Subject, turnSubject)))
}

func (j *JetStream) noteRival(c *jsChannel) {
	j.mu.Lock()
	defer j.mu.Unlock()
	c.rival = time.Now()
}

func newWrite() string {
	var id [12]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

// A contextLock is a lock that a context can stop waiting for.
type contextLock chan struct{}

func (t contextLock) lock(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	}
}

func (t contextLock) unlock() { <-t }
