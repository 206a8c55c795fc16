package sim

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"fmt"
	"hash/maphash"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/parallel"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

// A host is the server or a client, by number. Clients count from 1.
type host int32

const theServer host = 0

// A scenario is the hosts, documents and failures, which are the same for every strategy.
type scenario struct {
	Config
	hosts        []hostInfo
	queries      []*sxp.Query // distinct
	queryIDs     []delivery.QueryID
	publications []*publication
	start        time.Time
	key          crypto.PrivKey
	trust        delivery.Trust
	hashing      maphash.Seed
}

type hostInfo struct {
	query            int
	region           int
	uplink, downlink float64
	budget           int
}

// A publication is one document, and the clients that leave or fail as it comes.
type publication struct {
	number        int     // from 1
	at            float64 // in seconds from the start
	doc           *codec.Document
	stored        int64           // its compressed size, if a strategy needs that
	answers       map[int]*answer // by query, of those with a result
	leave, failed []host
}

// An answer is a query's result on the whole document. What reaches a client is
// compared with it.
type answer struct {
	sqit.Result
	blocks []int // of the document, in which it lies
	rendering
}

// A rendering is the size and hash of a result's XML.
type rendering struct {
	size int64
	hash uint64
}

func newScenario(c Config) (*scenario, error) {
	key, public, err := crypto.GenerateEd25519Key(bytes.NewReader(make([]byte, ed25519.SeedSize)))
	if err != nil {
		return nil, err
	}
	sc := &scenario{Config: c, start: time.Now(), key: key, trust: delivery.Trust{Server: public, Channel: wire.DefaultChannel, Proved: new(delivery.Proved)}, hashing: maphash.MakeSeed()}
	r, n := rand.New(rand.NewPCG(c.Seed, 0)), c.Network
	sc.hosts = []hostInfo{{uplink: float64(n.ServerUplink)}}
	byKey := map[string]int{}
	for _, q := range c.Queries {
		key := q.Key()
		if _, ok := byKey[key]; !ok {
			byKey[key] = len(sc.queries)
			sc.queries, sc.queryIDs = append(sc.queries, q), append(sc.queryIDs, delivery.Form{}.ID(q))
		}
		speed := math.Pow(n.Spread, 2*r.Float64()-1)
		h := hostInfo{query: byKey[key], region: r.IntN(n.Regions), uplink: speed * float64(n.Uplink), downlink: speed * float64(n.Downlink)}
		if r.Float64() >= n.Leaves {
			h.budget = n.MaxChildren
		}
		sc.hosts = append(sc.hosts, h)
	}
	for i, doc := range c.Documents {
		pub := &publication{number: i + 1, at: float64(i) * n.Interval.Seconds(), doc: doc}
		for h := 1; h < len(sc.hosts) && n.Churn+n.Failures > 0; h++ {
			if leaves, fails := r.Float64() < n.Churn, r.Float64() < n.Failures; fails {
				pub.failed = append(pub.failed, host(h))
			} else if leaves && i > 0 {
				pub.leave = append(pub.leave, host(h))
			}
		}
		sc.publications = append(sc.publications, pub)
	}
	return sc, nil
}

// index numbers the queries as the scenario does.
func (sc *scenario) index() *sqit.Index {
	ix := sqit.New()
	for _, q := range sc.queries {
		ix.Insert(q)
	}
	return ix
}

// evaluate finds a document's answers.
func (sc *scenario) evaluate(ctx context.Context, pub *publication, ix *sqit.Index) error {
	matches, err := sc.match(ctx, ix, pub, pub.doc)
	if err != nil {
		return err
	}
	answers := make([]answer, len(matches))
	pub.answers = make(map[int]*answer, len(matches))
	for i, m := range matches {
		answers[i].Result, pub.answers[int(m.ID)] = m.Result, &answers[i]
	}
	parallel.For(len(answers), func(i int) {
		a := &answers[i]
		a.rendering = sc.render(pub.doc, a.Result)
		for b, share := range pub.doc.Split(a.Nodes) {
			if len(share) > 0 {
				a.blocks = append(a.blocks, b)
			}
		}
	})
	if slices.Contains(sc.Strategies, Balanced) {
		for _, b := range pub.doc.Blocks() {
			pub.stored += int64(len(b.Pack(codec.Fast, nil)))
		}
	}
	if err := pub.doc.Err(); err != nil {
		return fmt.Errorf("document %d: %w", pub.number, err)
	}
	return nil
}

// match evaluates a publication's document, or a copy of it, at the time of publication.
func (sc *scenario) match(ctx context.Context, ix *sqit.Index, pub *publication, doc *codec.Document) ([]sqit.Match, error) {
	return ix.EvaluateContext(ctx, doc, sqit.EvaluateOptions{Now: sc.timeOf(pub)})
}

// eachLine gives a result as XML, an item a line. The line is reused.
func eachLine(doc *codec.Document, r sqit.Result, take func(line []byte)) {
	if r.Err != nil {
		take([]byte(r.Err.Error()))
	}
	var line []byte
	for item := range r.Items(doc) {
		line = append(item.AppendXML(line[:0]), '\n')
		take(line)
	}
}

func (sc *scenario) render(doc *codec.Document, r sqit.Result) (out rendering) {
	var h maphash.Hash
	h.SetSeed(sc.hashing)
	eachLine(doc, r, func(line []byte) {
		n, _ := h.Write(line) // it never fails
		out.size += int64(n)
	})
	out.hash = h.Sum64()
	return out
}

func (sc *scenario) latency(a, b host) float64 {
	if sc.hosts[a].region == sc.hosts[b].region {
		return sc.Network.Near.Seconds()
	}
	return sc.Network.Far.Seconds()
}

// limit returns the bytes of each document's union of results, packed and sent once.
func (sc *scenario) limit() (size int64) {
	var model *codec.Model
	for _, pub := range sc.publications {
		runs := make([][]codec.Run, len(pub.doc.Paths()))
		for _, a := range pub.answers {
			for _, p := range a.Nodes {
				runs[p.Path] = append(runs[p.Path], p.Runs...)
			}
		}
		var union codec.Selection
		for path, all := range runs {
			slices.SortFunc(all, func(a, b codec.Run) int { return int(a.From) - int(b.From) })
			var joined []codec.Run
			for _, r := range all {
				joined = codec.AppendRun(joined, r)
			}
			if len(joined) > 0 {
				union = append(union, codec.PathRuns{Path: codec.PathID(path), Runs: joined})
			}
		}
		for b, share := range pub.doc.Split(union) {
			if len(share) > 0 {
				slice := pub.doc.Blocks()[b].Cut(share).Block
				size, model = size+int64(len(slice.Pack(codec.Default, model))), model.Learn(slice)
			}
		}
	}
	return size
}
