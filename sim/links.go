package sim

import (
	"container/heap"

	"github.com/twigcast/twigcast/internal/overlay/sendorder"
)

// A transfer is one document's frames on their way to one client.
type transfer struct {
	from, to         host
	published, delay float64   // it starts no sooner than their sum
	upstream         *transfer // the sender's own, unless that is the server
	frames           []frame
	peers            int  // that wait for it
	unwanted         bool // it holds no result for the client

	arrivals   []float64 // of the frames that have left the sender
	downstream []*transfer
}

type frame struct {
	size  int64
	block int // a relay can send it once it has this block of the document
}

func (t *transfer) size() (n int64) {
	for _, f := range t.frames {
		n += f.size
	}
	return n
}

func (t *transfer) finished() float64 { return t.arrivals[len(t.frames)-1] }

// ready returns when the next frame can leave, if that is known yet.
func (t *transfer) ready() (float64, bool) {
	at, up := t.published+t.delay, t.upstream
	if up == nil {
		return at, true
	}
	for i, arrival := range up.arrivals {
		if up.frames[i].block >= t.frames[len(t.arrivals)].block || i == len(up.frames)-1 {
			return max(at, arrival), true
		}
	}
	return 0, false
}

// An event is ordered by its time, and then by when it was made.
type event struct {
	at     float64
	serial int
	host   host
	kind   eventKind
}

type eventKind int

const (
	frameReady eventKind = iota // for the host
	bytesLeft                   // the host's uplink
	turnDue                     // of one of the links from the host
)

type events []event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].serial < e[j].serial
}
func (e *events) Push(x any) { *e = append(*e, x.(event)) }
func (e *events) Pop() any {
	*e = (*e)[:len(*e)-1]
	return nil
}

func (e *events) take() event {
	first := (*e)[0]
	heap.Pop(e)
	return first
}

// A hostLinks is a host's two links. The uplink is shared equally by the writes that
// are leaving, as TCP connections share one. Each has then been served the same
// bytes since it began, so one counter tells which will finish next.
type hostLinks struct {
	served, since float64
	leaving       events // by the value of served at which each is done
	expected      int    // the serial of the one event for this uplink that still counts

	turns        *sendorder.Queue[host] // nil for a sender that writes all at once
	expectedTurn int

	inbound []*transfer // in order of documents
	busy    bool        // a frame is leaving for this host
	// Of that frame, the bytes that wait for a turn, those in the socket's buffer, and
	// whether some are on the uplink.
	unwritten, buffered int64
	onUplink            bool
	began               float64 // when its first byte was written, or -1
	received            float64 // when the downlink is free
}

type scheduler struct {
	*scenario
	now    float64
	serial int
	queue  events
	links  []hostLinks
}

// schedule finds when each frame of each transfer arrives.
func (sc *scenario) schedule(transfers []*transfer, paces map[host]pace) {
	s := &scheduler{scenario: sc, links: make([]hostLinks, len(sc.hosts))}
	for h, p := range paces {
		s.links[h].turns = p.newQueue()
	}
	for _, t := range transfers {
		s.links[t.to].inbound = append(s.links[t.to].inbound, t)
		if t.upstream != nil {
			t.upstream.downstream = append(t.upstream.downstream, t)
		}
	}
	for h := range s.links {
		s.begin(host(h))
	}
	for len(s.queue) > 0 {
		e := s.queue.take()
		s.now = e.at
		switch p := &s.links[e.host]; {
		case e.kind == frameReady:
			s.begin(e.host)
		case e.kind == bytesLeft && e.serial == p.expected:
			s.finish(e.host)
		case e.kind == turnDue && e.serial == p.expectedTurn:
			s.giveTurns(e.host)
		}
	}
}

func (s *scheduler) push(to *events, e event) {
	s.serial++
	e.serial = s.serial
	heap.Push(to, e)
}

// begin starts the next frame for a client, if it can.
func (s *scheduler) begin(h host) {
	p := &s.links[h]
	if p.busy || len(p.inbound) == 0 {
		return
	}
	t := p.inbound[0]
	at, known := t.ready()
	if !known {
		return
	}
	if at > s.now {
		s.push(&s.queue, event{at: at, host: h})
		return
	}
	p.busy, p.began, p.unwritten = true, -1, t.frames[len(t.arrivals)].size
	s.askTurns(h)
}

// write puts some of a client's present frame into its sender's socket.
func (s *scheduler) write(to host, bytes int64) {
	p := &s.links[to]
	if p.began < 0 {
		p.began = s.now
	}
	p.unwritten, p.buffered = p.unwritten-bytes, p.buffered+bytes
	s.sendBuffered(to)
}

func (s *scheduler) sendBuffered(to host) {
	p := &s.links[to]
	if p.onUplink || p.buffered == 0 {
		return
	}
	from := p.inbound[0].from
	sender := s.advance(from)
	s.push(&sender.leaving, event{at: sender.served + float64(p.buffered), host: to})
	p.onUplink, p.buffered = true, 0
	s.planFinish(from)
}

func (s *scheduler) advance(h host) *hostLinks {
	p := &s.links[h]
	if len(p.leaving) > 0 {
		p.served += (s.now - p.since) * s.hosts[h].uplink / float64(len(p.leaving))
	}
	p.since = s.now
	return p
}

func (s *scheduler) planFinish(h host) {
	if p := &s.links[h]; len(p.leaving) > 0 {
		left := max(0, p.leaving[0].at-p.served) * float64(len(p.leaving))
		s.push(&s.queue, event{at: s.now + left/s.hosts[h].uplink, host: h, kind: bytesLeft})
		p.expected = s.serial
	}
}

// finish ends a host's first write. A frame arrives a latency after its last, or when the
// receiver's downlink has passed it, if that is slower.
func (s *scheduler) finish(from host) {
	to := s.advance(from).leaving.take().host
	s.planFinish(from)
	p, latency := &s.links[to], s.latency(from, to)
	if p.onUplink = false; p.unwritten+p.buffered > 0 {
		s.sendBuffered(to)
		return
	}
	t := p.inbound[0]
	passed := max(p.received, p.began+latency) + float64(t.frames[len(t.arrivals)].size)/s.hosts[to].downlink
	p.busy, p.received = false, max(s.now+latency, passed)
	if t.arrivals = append(t.arrivals, p.received); len(t.arrivals) == len(t.frames) {
		p.inbound = p.inbound[1:]
	}
	s.begin(to)
	for _, d := range t.downstream {
		s.begin(d.to)
	}
}
