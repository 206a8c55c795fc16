package placement

import "math"

const (
	// nearDelay is what a hop is taken to cost at least, in seconds. farDelay is its cost
	// between two sites whose distances are not known.
	nearDelay, farDelay = 0.010, 0.060
	// slotRate is the uplink that a peer is taken to have for each child of its budget, in
	// bytes a second, until that has been measured.
	slotRate = 2_500_000 / 8
)

// Measures is what a peer has shown of its links. A field is 0 while it is not known.
type Measures struct {
	// Delay is half of its round trip to the server, in seconds.
	Delay float64
	// Rate is the bytes a second that it can send.
	Rate float64
}

// Locate says where a peer is. Peers with one site are near each other, and a
// near parent is preferred. Call it before the peer's first Join.
func (t *Tree) Locate(name, site string) { t.peer(name).site = site }

// SetMeasures moves nothing, but counts in later placements.
func (t *Tree) SetMeasures(name string, m Measures) {
	if p := t.peers[name]; p != nil {
		p.Measures = m
	}
}

// SetLagging says whether a peer is failing to keep up. It then gets no new child.
func (t *Tree) SetLagging(name string, lagging bool) []Move {
	p := t.peers[name]
	if p == nil || p.lagging == lagging {
		return nil
	}
	if p.lagging = lagging; !p.full() {
		t.offerRoom(p)
	}
	return t.moves()
}

// offerRoom is for a peer that can take more children than before.
func (t *Tree) offerRoom(p *peer) {
	p.unparkOffers()
	for _, s := range p.subs {
		t.adopt(s)
	}
}

// full reports that the peer takes no further subscription of another peer.
func (p *peer) full() bool { return p.used >= p.budget || p.lagging }

func (p *peer) uplink() float64 {
	if p.Rate > 0 {
		return p.Rate
	}
	return float64(max(p.budget, 1)) * slotRate
}

// delayTo estimates the seconds of a hop between two peers. Only their distances from the
// server are measured. The hop is at least the difference of those, and between two sites
// it is taken to be the longer one.
func (p *peer) delayTo(other *peer) float64 {
	measured, oneSite := p.Delay > 0 && other.Delay > 0, p.site == other.site
	switch {
	case p == other:
		return 0
	case measured && oneSite:
		return max(nearDelay, math.Abs(p.Delay-other.Delay))
	case measured:
		return max(nearDelay, p.Delay, other.Delay)
	case oneSite:
		return nearDelay
	}
	return farDelay
}
