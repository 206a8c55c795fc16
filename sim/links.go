package sim

import "container/heap"

// A transfer is one document's frames on their way to one client.
type transfer struct {
	from, to         host
	published, delay float64   // it starts no sooner than their sum
	upstream         *transfer // the sender's own, unless that is the server
	frames           []frame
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
	sends  bool // the host may have finished a frame; otherwise one may be ready for it
}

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

// A hostLinks is a host's two links. The uplink is shared equally by the frames that
// are leaving, as TCP connections share one. Each has then been served the same
// bytes since it began, so one counter tells which will finish next.
type hostLinks struct {
	served, since float64
	leaving       events // by the value of served at which each is done
	expected      int    // the serial of the one event for this uplink that still counts

	inbound  []*transfer // in order of documents
	busy     bool        // a frame is leaving for this host
	began    float64
	received float64 // when the downlink is free
}

type scheduler struct {
	*scenario
	now    float64
	serial int
	queue  events
	links  []hostLinks
}

// schedule finds when each frame of each transfer arrives.
func (sc *scenario) schedule(transfers []*transfer) {
	s := &scheduler{scenario: sc, links: make([]hostLinks, len(sc.hosts))}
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
		if s.now = e.at; !e.sends {
			s.begin(e.host)
		} else if e.serial == s.links[e.host].expected {
			s.finish(e.host)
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
	p.busy, p.began = true, s.now
	sender := s.advance(t.from)
	s.push(&sender.leaving, event{at: sender.served + float64(t.frames[len(t.arrivals)].size), host: h})
	s.planFinish(t.from)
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
		s.push(&s.queue, event{at: s.now + left/s.hosts[h].uplink, host: h, sends: true})
		p.expected = s.serial
	}
}

// finish ends a host's first frame. It arrives a latency later, or when the
// receiver's downlink has passed it, if that is slower.
func (s *scheduler) finish(from host) {
	to := s.advance(from).leaving.take().host
	s.planFinish(from)
	p, latency := &s.links[to], s.latency(from, to)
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
