package placement

import "container/heap"

// maxSampled is how many offers of one queue are weighed for a placement.
const maxSampled = 8

// offers has the subscriptions, of one query or one class, that may have room for a
// child. When a peer's budget fills, its offers stay in the queues, since it may hold
// very many. The next visit that meets one moves it to peer.parked, from where it
// returns once the peer has room again.
type offers struct {
	all    queue
	bySite map[string]*queue // kept only once all is longer than one visit looks at
}

// queue is a heap with the shallowest offer first. A depth is as of when the offer
// was made; visit corrects it if the subscription has moved down since.
type queue []offer

type offer struct {
	sub   *sub
	depth int
}

type parkedOffer struct {
	sub  *sub
	from *queue
}

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q queue) Less(i, j int) bool {
	return q[i].depth < q[j].depth || q[i].depth == q[j].depth && q[i].sub.serial < q[j].sub.serial
}
func (q *queue) Push(x any) { *q = append(*q, x.(offer)) }
func (q *queue) Pop() any {
	last := len(*q) - 1
	(*q)[last], *q = offer{}, (*q)[:last]
	return nil
}

func (q *queue) add(s *sub) {
	if len(*q) == cap(*q) { // drop the leavers before growing
		kept := (*q)[:0]
		for _, o := range *q {
			if !o.sub.gone {
				kept = append(kept, o)
			}
		}
		*q = append(make(queue, 0, 2*len(kept)+1), kept...)
		heap.Init(q)
	}
	heap.Push(q, offer{s, s.depth()})
}

func (o *offers) add(s *sub) {
	if site := s.peer.site; site != "" && len(s.group.subs)+len(o.all) > maxSampled {
		if o.bySite == nil {
			o.bySite = map[string]*queue{}
		}
		if o.bySite[site] == nil {
			o.bySite[site] = new(queue)
		}
		o.bySite[site].add(s)
	}
	o.all.add(s)
}

// visit calls show for the best few offers that have room: those at a site, then all.
func (o *offers) visit(site string, show func(*sub)) {
	for _, q := range [...]*queue{o.bySite[site], &o.all} {
		for i := 0; q != nil && i < min(maxSampled, len(*q)); {
			switch s := (*q)[i].sub; {
			case s.gone:
				heap.Remove(q, i)
			case s.peer.full():
				s.peer.park(parkedOffer{s, q})
				heap.Remove(q, i)
			case s.depth() > (*q)[i].depth:
				(*q)[i].depth = s.depth()
				heap.Fix(q, i)
			default:
				show(s)
				i++
			}
		}
	}
}

func (p *peer) park(o parkedOffer) {
	if len(p.parked) == cap(p.parked) { // drop the leavers before growing
		kept := make([]parkedOffer, 0, min(2*len(p.parked), 8*len(p.subs))+1)
		for _, o := range p.parked {
			if !o.sub.gone {
				kept = append(kept, o)
			}
		}
		p.parked = kept
	}
	p.parked = append(p.parked, o)
}

// unparkOffers puts a peer's parked offers back in their queues, if it has room.
func (p *peer) unparkOffers() {
	if p.full() {
		return
	}
	for _, o := range p.parked {
		if !o.sub.gone {
			o.from.add(o.sub)
		}
	}
	p.parked = nil
}
