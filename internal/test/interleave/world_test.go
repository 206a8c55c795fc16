package interleave

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/matcher"
	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

const (
	channel = "c"
	pace    = wire.DefaultPace
)

// A world is a server and its peers.
type world struct {
	t      testing.TB
	now    time.Time
	ticks  int
	key    crypto.PrivKey // the server's
	log    memoryLog
	server *server
	peers  []*peer
	// cacheBytes is every cache's limit. It is either nothing or plenty, since the memory
	// that a block counts as depends on what the process has seen before.
	cacheBytes int64
	// trace, if set, is told of every message as it arrives.
	trace func(from, to string, frame proto.Message)
	// lie, if set, decides what a lying relay does with the next thing that it should send.
	lie func() lie
	// take, if set, is given the peers' results, which then go unchecked.
	take func(follow.Item)
}

func newWorld(t testing.TB, cacheBytes int64) *world {
	w := &world{t: t, now: time.Unix(1e9, 0), key: hashSigner{}, cacheBytes: cacheBytes}
	w.server = newServer(w)
	return w
}

func (w *world) check(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) traced(from, to string, frame proto.Message) {
	if w.trace != nil {
		w.trace(from, to, frame)
	}
}

// An action is one thing that could happen next.
type action func()

// actions lists all that can happen without the time passing, in a fixed order.
func (w *world) actions(list []action) []action {
	list = w.server.actions(list[:0])
	for _, p := range w.peers {
		list = p.actions(list)
	}
	return list
}

// settle runs the actions in order until there is none.
func (w *world) settle() {
	var list []action
	for steps := 0; ; steps++ {
		if list = w.actions(list); len(list) == 0 {
			return
		} else if steps == 100_000 {
			w.t.Fatal("the network does not come to rest")
		}
		list[0]()
	}
}

// tick lets a ping's time pass.
func (w *world) tick() {
	w.now = w.now.Add(pace.Ping())
	w.ticks++
	w.server.registry.Tick(w.now)
	for _, p := range w.peers {
		if p.session != nil && w.server.registry.PingDue(p.session.Session, w.ticks%wire.QuietPings == 0, w.now) {
			p.session.pingDue = true
		}
	}
}

// restartServer loses all that the server has but its log.
func (w *world) restartServer() {
	for _, p := range w.peers {
		p.disconnect()
	}
	streams := w.server.streams
	w.server = newServer(w)
	for _, s := range streams {
		w.server.openStream(s.expectation)
	}
}

// A queue is one direction of a stream.
type queue[M proto.Message] struct{ frames []M }

func (q *queue[M]) Queue(frame proto.Message) error {
	q.frames = append(q.frames, frame.(M))
	return nil
}

func (q *queue[M]) Flush() error { return nil }

func (q *queue[M]) take() (frame M) {
	frame, q.frames = q.frames[0], q.frames[1:]
	return frame
}

type noLock struct{}

func (noLock) Lock()   {}
func (noLock) Unlock() {}

// memoryLog implements matcher.Log.
type memoryLog struct {
	documents []*document
	dropped   uint64
	deleted   *wire.Deleted
}

func (l *memoryLog) head() uint64 { return uint64(len(l.documents)) }

func (l *memoryLog) isGone(seq uint64) bool { return seq <= l.dropped || l.deleted.Overlaps(seq, seq) }

func (l *memoryLog) Read(_ context.Context, _ string, from uint64, o matcher.ReadOptions) (docs []registry.Document, err error) {
	if l.isGone(from) {
		return nil, &matcher.LostError{Dropped: l.dropped, Cause: errors.New("dropped")}
	}
	for seq := from; seq <= l.head() && len(docs) < o.Most && !l.isGone(seq); seq++ {
		docs = append(docs, registry.Document{Seq: seq, Doc: l.documents[seq-1].Document})
	}
	return docs, nil
}

func (l *memoryLog) EachBlock(context.Context, string, uint64, func(*codec.Block) error) error {
	return errors.New("no document here is huge")
}

// A document remembers what each query gives on it when evaluated alone.
type document struct {
	*codec.Document
	results map[string]string
}

func parseDocument(xml string, blockSize int) (*document, error) {
	doc, err := codec.Read(strings.NewReader(xml), codec.Options{BlockSize: blockSize})
	return &document{doc, map[string]string{}}, err
}

func (d *document) result(q *sxp.Query) string {
	result, ok := d.results[q.String()]
	if !ok {
		index := sqit.New()
		index.Insert(q)
		for _, m := range index.Evaluate(d.Document) {
			result = describe(d.Document, m.Result)
		}
		d.results[q.String()] = result
	}
	return result
}

func describe(doc *codec.Document, result sqit.Result) string {
	var xml []byte
	for item := range result.Items(doc) {
		xml = item.AppendXML(xml)
	}
	return string(xml)
}

// An expectation checks what one subscriber is given: every result, in order and once.
type expectation struct {
	world *world
	name  string
	query *sxp.Query
	done  uint64 // the last document accounted for
}

// passOver checks that there is no result before a document.
func (e *expectation) passOver(seq uint64) {
	if seq <= e.done {
		e.world.t.Fatalf("%s, %s: got document %d after %d", e.name, e.query, seq, e.done)
	}
	for e.done++; e.done < seq; e.done++ {
		if e.world.log.documents[e.done-1].result(e.query) != "" {
			e.world.t.Fatalf("%s, %s: document %d was skipped", e.name, e.query, e.done)
		}
	}
}

func (e *expectation) result(seq uint64, got string) {
	e.passOver(seq)
	if want := e.world.log.documents[seq-1].result(e.query); got != want {
		e.world.t.Fatalf("%s, %s: document %d gave %.200q, want %.200q", e.name, e.query, seq, got, want)
	}
}

func (e *expectation) missed(from, to uint64) {
	e.passOver(from)
	if e.done = to; !e.world.log.isGone(to) {
		e.world.t.Fatalf("%s, %s: was told that it missed document %d, which is there", e.name, e.query, to)
	}
}

// complete reports whether no result is outstanding.
func (e *expectation) complete() bool {
	rest := e.world.log.documents[min(e.done, e.world.log.head()):]
	return !slices.ContainsFunc(rest, func(d *document) bool { return d.result(e.query) != "" })
}
