package wire

import "time"

// Pace is a server's ping interval. Every time limit of the protocol is a
// multiple of it, so one setting suits a network to its links.
type Pace time.Duration

// DefaultPace is the ping interval unless the operator sets another.
const DefaultPace = Pace(time.Second)

// QuietPings is how many intervals lie between pings that have nothing to say. Two of those
// make a Silence.
const QuietPings = 4

// FairRate, in bytes a second, is the speed at which a link counts as busy.
const FairRate = 64 << 10

// Ping is the time between pings.
func (p Pace) Ping() time.Duration { return time.Duration(p) }

// Ack is the least time between acknowledgements that no ping asked for.
func (p Pace) Ack() time.Duration { return p.Ping() / 5 }

// Turn is the longest that a sender keeps a link waiting for the sake of others.
func (p Pace) Turn() time.Duration { return min(p.Ping(), time.Second) }

// Stall is how long a child waits for a document that the server announced.
// Deeper children wait longer, so that the one nearest the fault reports first.
func (p Pace) Stall(depth uint32) time.Duration {
	return 3*p.Ping() + time.Duration(min(depth, 8))*p.Ping()/2
}

// Silence is how long a control stream may be silent before it is given up.
func (p Pace) Silence() time.Duration { return 8 * p.Ping() }

// Dial is how long a child tries to reach a relay.
func (p Pace) Dial() time.Duration { return 5 * p.Ping() }

// Blocked is how long a write may make no progress. It bounds the time for
// which a consumer that has stopped reading pins a document in its parent.
func (p Pace) Blocked() time.Duration { return 30 * p.Ping() }
