package placement

import (
	"fmt"
	"testing"
)

// crowd is a tree of peers that all have one query, and a server of 100 Mbit/s.
type crowd struct{ *Tree }

const crowdSize, crowdUplink = 200, 12_500_000

func newCrowd(t *testing.T) crowd {
	c, q := crowd{New()}, parse(t, "/a")
	c.SetUplink(crowdUplink)
	for id := ID(1); id <= crowdSize; id++ {
		c.SetBudget(fmt.Sprint(id), 8)
		c.Join(id, fmt.Sprint(id), "c", q)
	}
	return c
}

// observe returns the moves that some equal samples cause, and how many the server then feeds.
func (c crowd) observe(samples int, size, rate float64) (moves, direct int) {
	for range samples {
		moves += len(c.Reconsider(c.Observe("c", Sample{Documents: rate, Seconds: 1, Results: []ResultSize{{1, size}}})...))
	}
	for id := ID(1); id <= crowdSize; id++ {
		if c.Parent(id) == Server {
			direct++
		}
	}
	return moves, direct
}

func TestBalanceFollowsSizes(t *testing.T) {
	c := newCrowd(t)
	if moves, direct := c.observe(20, 200, 0.1); moves != 0 || direct != crowdSize {
		t.Errorf("small results: %d moves, %d under the server", moves, direct)
	}
	if _, direct := c.observe(100, 500_000, 0.1); direct < 2 || direct > crowdSize/4 {
		t.Errorf("large results: %d under the server", direct)
	}
	for i := range 50 {
		if moves, _ := c.observe(1, float64(300_000+400_000*(i%2)), 0.1); moves > 0 {
			t.Fatalf("%d moves, though the mean size stays", moves)
		}
	}
	if _, direct := c.observe(200, 200, 0.1); direct < crowdSize*9/10 {
		t.Errorf("small results again: %d under the server", direct)
	}
}

func TestBalanceStaysWithinTheUplink(t *testing.T) {
	const size, rate = 200, 2000
	if _, direct := newCrowd(t).observe(20, size, rate); direct*size*rate > crowdUplink || direct*(size+proofBytes+packetBytes)*rate < crowdUplink/2 {
		t.Errorf("the server sends %d bytes a second", direct*size*rate)
	}
}
