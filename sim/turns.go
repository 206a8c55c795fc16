package sim

import (
	"maps"
	"slices"

	"github.com/twigcast/twigcast/internal/overlay/sendorder"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// A pace is the bytes a second at which a sender gives its links their turns.
type pace struct {
	rate     float64
	measured bool
}

// measureUplinks stands in for each sender's meter. One that sends enough large results of a
// document for a measurement learns its true uplink, and a relay tells the server.
func (r *run) measureUplinks(transfers []*transfer) {
	links, bytes := map[host]int{}, map[host]int64{}
	for _, t := range transfers {
		if size := t.size(); size >= sendorder.Piece {
			links[t.from]++
			bytes[t.from] += size
		}
	}
	for _, h := range slices.Sorted(maps.Keys(links)) {
		if _, known := r.paces[h]; known || links[h] < 2 || bytes[h] < sendorder.Piece+sendorder.SampleBytes {
			continue
		}
		r.paces[h] = pace{sendorder.Gain * r.hosts[h].uplink, true}
		if h != theServer {
			r.server.Heard(r.clients[h].session, &wire.Request{SendRate: uint64(r.hosts[h].uplink)}, r.server.now)
		}
	}
}

func (p pace) newQueue() *sendorder.Queue[host] {
	return &sendorder.Queue[host]{Rate: p.rate, Measured: p.measured, LongestWait: wire.DefaultPace.Turn()}
}

// askTurns has a sender write the present frame for a client, as far as it may by now.
func (s *scheduler) askTurns(to host) {
	p := &s.links[to]
	t := p.inbound[0]
	turns := s.links[t.from].turns
	if turns == nil {
		s.write(to, p.unwritten)
		return
	}
	_, othersWait := turns.Due()
	for p.unwritten > 0 {
		if !turns.Ask(&sendorder.Turn[host]{Link: to, Left: int(p.unwritten), Peers: t.peers}, duration(s.now)) {
			if !othersWait {
				s.planTurns(t.from)
			}
			return
		}
		s.write(to, min(p.unwritten, sendorder.Piece))
	}
}

func (s *scheduler) planTurns(from host) {
	if due, waiting := s.links[from].turns.Due(); waiting {
		s.push(&s.queue, event{at: max(s.now, due.Seconds()), host: from, kind: turnDue})
		s.links[from].expectedTurn = s.serial
	}
}

// giveTurns lets the links write whose turn has come.
func (s *scheduler) giveTurns(from host) {
	turns := s.links[from].turns
	for t := turns.Next(duration(s.now)); t != nil; t = turns.Next(duration(s.now)) {
		s.write(t.Link, int64(min(t.Left, sendorder.Piece)))
		s.askTurns(t.Link)
	}
	s.planTurns(from)
}
