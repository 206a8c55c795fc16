package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sxp"
)

// A Strategy is a way of getting each client its result.
type Strategy string

// The strategies. Clients relay only in Cooperative, Unbounded and Balanced.
const (
	Cooperative Strategy = "cooperative" // Twigcast's delivery tree
	Unbounded   Strategy = "unbounded"   // the paper's: the containment tree, with no budget of children
	Direct      Strategy = "direct"      // Twigcast with no relays
	DirectZstd  Strategy = "direct-zstd" // each result as XML, in Zstandard at about level 3, unsigned
	Simple      Strategy = "simple"      // the paper's baseline: each result as XML, unsigned
	Broadcast   Strategy = "broadcast"   // the whole compressed document, filtered at the client
	Poll        Strategy = "poll"        // the whole document in gzip, fetched by every client
	Balanced    Strategy = "balanced"    // Twigcast's tree, for the shortest waits within Network.ServerUplink
)

// Strategies returns all the strategies.
func Strategies() []Strategy {
	return []Strategy{Cooperative, Unbounded, Direct, DirectZstd, Simple, Broadcast, Poll, Balanced}
}

// descriptions say in a report what each strategy is.
var descriptions = map[Strategy]string{
	Cooperative: "Twigcast: clients relay, to spare the server",
	Balanced:    "Twigcast with --uplink: clients relay where that shortens the wait",
	Unbounded:   "the paper's tree: a query's first client serves all below it",
	Direct:      "Twigcast without relays",
	DirectZstd:  "the server sends each result as XML, in Zstandard",
	Simple:      "the server sends each result as plain XML",
	Broadcast:   "the server sends everyone the whole document, compressed",
	Poll:        "everyone fetches each whole document once, in gzip",
}

// Config describes a simulation.
type Config struct {
	// Documents are published in order, to one channel.
	Documents []*codec.Document
	// Queries has one query for each client, in the order of joining.
	Queries []*sxp.Query
	// Network is usually a changed DefaultNetwork.
	Network Network
	// Strategies are those to compare; by default all.
	Strategies []Strategy
	// Seed decides each client's links and region, and who leaves or fails when.
	Seed uint64
	// Progress, if set, is told the share of the work that is done.
	Progress func(done float64)
}

// Network is the modelled part of a simulation. Rates are in bytes a second.
type Network struct {
	ServerUplink int64 `json:"server_uplink"`
	Uplink       int64 `json:"uplink"`
	Downlink     int64 `json:"downlink"`
	// Spread is how many times faster or slower than that a client may be.
	Spread float64 `json:"spread"`

	// Clients are dealt among Regions, of which the first has the server. Near is
	// the one-way latency inside a region, and Far between two.
	Regions int           `json:"regions"`
	Near    time.Duration `json:"near_nanoseconds"`
	Far     time.Duration `json:"far_nanoseconds"`

	// MaxChildren is each client's budget. Leaves is the share that cannot relay.
	MaxChildren int     `json:"max_children"`
	Leaves      float64 `json:"leaves"`

	// Interval is the time between documents.
	Interval time.Duration `json:"interval_nanoseconds"`
	// Churn is the share of clients that leave cleanly before each document but
	// the first, and Failures the share that hang as each is published. A
	// newcomer with the same query takes the place of either.
	Churn    float64 `json:"churn"`
	Failures float64 `json:"failures"`
}

// DefaultNetwork has a server on 100 Mbit/s, and clients on about 20 up and 100
// down in four regions, all of whom relay and stay.
func DefaultNetwork() Network {
	const megabit = 1_000_000 / 8
	return Network{
		ServerUplink: 100 * megabit, Uplink: 20 * megabit, Downlink: 100 * megabit, Spread: 2,
		Regions: 4, Near: 10 * time.Millisecond, Far: 60 * time.Millisecond,
		MaxChildren: 8, Interval: time.Second,
	}
}

// Check reports the first setting that makes no sense.
func (n Network) Check() error {
	isShare := func(x float64) bool { return x >= 0 && x <= 1 }
	switch {
	case n.ServerUplink <= 0 || n.Uplink <= 0 || n.Downlink <= 0:
		return errors.New("every link needs a positive rate")
	case !(n.Spread >= 1 && n.Spread <= 1000):
		return errors.New("the spread must be from 1 to 1000")
	case n.Regions < 1:
		return errors.New("there must be a region")
	case n.Near < 0 || n.Far < 0 || n.Interval < 0 || n.MaxChildren < 0:
		return errors.New("latencies, the interval and the budget of children cannot be negative")
	case !isShare(n.Leaves) || !isShare(n.Churn) || !isShare(n.Failures):
		return errors.New("leaves, churn and failures are shares, from 0 to 1")
	}
	return nil
}

func (c Config) check() error {
	if len(c.Documents) == 0 || len(c.Queries) == 0 {
		return errors.New("a simulation needs a document and a query")
	}
	for _, s := range c.Strategies {
		if !slices.Contains(Strategies(), s) {
			return fmt.Errorf("unknown strategy %.40q: choose from %v", s, Strategies())
		}
	}
	return c.Network.Check()
}
