package placement

import "math"

// A tree that knows the server's uplink minimises waiting, and not the server's bytes. A
// subscription then goes where it adds least to the waits of all: its own and those of its
// subtree, and those of the others whose sender it would share.

const (
	// maxLoad is the share of the uplink that is planned with. Beyond it queues grow fast,
	// and the tree spares the server as it does without a known uplink.
	maxLoad = 0.8
	// proofBytes is about what a result grows by when it is relayed, or is to be.
	proofBytes = 250
	// packetBytes is about what the headers of IP, TCP and TLS add to a small result.
	packetBytes = 90
	// moveGain is the share of its cost that a subscription must save by moving.
	moveGain = 0.1
)

// SetUplink gives the bytes a second that the server may send. Call it before any Join.
func (t *Tree) SetUplink(rate int64) { t.uplink = float64(rate) }

func (ch *channel) balanced() bool { return ch.tree.uplink > 0 && len(ch.groups) <= maxReviewed }

// A sharing is what a transfer meets at its sender.
type sharing struct {
	ahead  float64 // the bytes of others that leave before it is done
	delays float64 // the bytes by which it delays others, times those who wait for them
}

// sentSize is the bytes that a subscription is sent by the server.
func (s *sub) sentSize() float64 {
	if s.subtree > 1 {
		return s.group.size + proofBytes
	}
	return s.group.size
}

// uplinkShare is the bytes a second that it takes of the server's uplink, if it is at the top.
func (s *sub) uplinkShare() float64 {
	if s.group.size < 1 {
		return 0
	}
	// A mean size below a packet's headers is that of a query that seldom has a result.
	return (s.sentSize() + min(s.group.size, packetBytes)) * s.group.channel.load.rate
}

// hopUnder returns the seconds that s waits for the hop from a parent, or from the server
// for nil, and the seconds that its transfer costs all others.
func (s *sub) hopUnder(parent *sub) (own, others float64) {
	if parent == nil {
		return s.hopFromServer(s.sentSize(), float64(s.subtree))
	}
	if parent.peer == s.peer {
		return 0, 0
	}
	// A relay orders only large results. Two that share its uplink delay each other by the
	// size of the smaller.
	size := s.group.size + proofBytes
	sh := sharing{ahead: size}
	for _, c := range parent.children[:min(len(parent.children), maxCovering)] {
		if c != s && c.peer != parent.peer {
			shared := min(size, c.group.size+proofBytes)
			sh.ahead, sh.delays = sh.ahead+shared, sh.delays+shared*float64(c.subtree)
		}
	}
	uplink := parent.peer.uplink()
	return parent.peer.delayTo(s.peer) + sh.ahead/uplink, sh.delays / uplink
}

// hopFromServer is hopUnder for so many bytes, for which so many subscriptions wait.
func (s *sub) hopFromServer(size, waiting float64) (own, others float64) {
	ch := s.group.channel
	sh := ch.load.direct.share(size, waiting)
	if !s.placed { // or it is among the transfers already
		sh.ahead += size
	}
	return s.peer.Delay + sh.ahead/ch.tree.uplink, sh.delays / ch.tree.uplink
}

// addedWait is the seconds of waiting that a detached subscription adds under a parent.
func (s *sub) addedWait(parent *sub) float64 {
	wait, others := s.hopUnder(parent)
	for a := parent; a != nil; a = a.parent {
		if a.parent != nil {
			hop, _ := a.hopUnder(a.parent)
			wait += hop
			continue
		}
		// With more below it, the top of the tree is sent sooner, and perhaps more.
		waiting := float64(a.subtree)
		ownBefore, othersBefore := a.hopUnder(nil)
		own, othersAfter := a.hopFromServer(a.group.size+proofBytes, waiting+float64(s.subtree))
		wait, others = wait+own, others+othersAfter-othersBefore+(own-ownBefore)*waiting
	}
	return wait*float64(s.subtree) + others
}

// affords reports whether the server has the uplink to feed a detached subscription.
func (t *Tree) affords(s *sub) bool {
	needs := s.uplinkShare()
	return needs == 0 || t.spent+needs <= maxLoad*t.uplink
}

// quickest returns the place where a detached subscription adds least waiting, and false
// if there is no free slot and the server cannot afford it. One that has just left a place
// goes back there unless it gains much.
func (t *Tree) quickest(s *sub, former *candidate, proved []*group, guessed []*class) (best candidate, ok bool) {
	least := math.Inf(1)
	consider := func(c candidate, factor float64) {
		if c.sub == nil && !t.affords(s) || c.sub != nil && (!c.hasRoom(s) || !s.fitsUnder(c.sub)) {
			return
		}
		// No place saves the way from the server, so that is left out of a move's gain.
		if wait := factor * (s.addedWait(c.sub) - s.peer.Delay*float64(s.subtree)); wait < least {
			best, least, ok = c, wait, true
		}
	}
	if former != nil {
		consider(*former, 1-moveGain)
	}
	consider(candidate{}, 1)
	if least <= nearDelay*float64(s.subtree) {
		return best, true // no relay is as quick
	}
	offer := func(c candidate) { consider(c, 1) }
	eachOffer(s.peer.site, proved, guessed, offer)
	// The first offers fill up, so each subscription also looks at a few of its own choice.
	for g, isGuess := range sampleGroups(proved, guessed) {
		for i := range min(len(g.subs), maxSampled) {
			offer(candidate{g.subs[(int(s.serial%math.MaxInt16)*maxSampled+i)%len(g.subs)], isGuess})
		}
	}
	return best, ok
}

// rebalance moves a subscription if that shortens the waits by enough.
func (t *Tree) rebalance(s *sub) {
	former := &candidate{s.parent, s.guessed}
	if s.guessed && !s.parent.group.seemsToCover(s.group) {
		former = nil
	} else if s.parent != nil && s.parent.peer == s.peer {
		return
	}
	t.detach(s)
	t.placeFrom(s, former)
}
