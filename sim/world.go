package sim

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"hash/maphash"
	"math"
	"math/rand/v2"
	"slices"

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

// world is what every strategy meets alike.
type world struct {
	Config
	hosts   []hostInfo
	queries []query // distinct
	issues  []*issue
	key     crypto.PrivKey
	trust   delivery.Trust
	hashing maphash.Seed
}

type hostInfo struct {
	query            int
	region           int
	uplink, downlink float64
	budget           int
}

type query struct {
	*sxp.Query
	id delivery.QueryID
}

// An issue is one document, and what happens around it.
type issue struct {
	seq           uint64
	doc           *codec.Document
	answers       map[int]*answer // by query, of those with a result
	leave, failed []host
}

// An answer is a result as the server evaluates it on the whole document. What
// reaches a client is compared with it.
type answer struct {
	delivery.Answer
	blocks []int // of the document, in which it lies
	rendering
}

// rendering stands for a result's XML.
type rendering struct {
	size int64
	hash uint64
}

func newWorld(c Config) (*world, error) {
	key, public, err := crypto.GenerateEd25519Key(bytes.NewReader(make([]byte, ed25519.SeedSize)))
	if err != nil {
		return nil, err
	}
	w := &world{Config: c, key: key, trust: delivery.Trust{Server: public, Channel: wire.DefaultChannel}, hashing: maphash.MakeSeed()}
	r, n := rand.New(rand.NewPCG(c.Seed, 0)), c.Network
	w.hosts = []hostInfo{{uplink: float64(n.ServerUplink)}}
	byKey := map[string]int{}
	for _, q := range c.Queries {
		key := q.Key()
		if _, ok := byKey[key]; !ok {
			byKey[key], w.queries = len(w.queries), append(w.queries, query{q, (delivery.Form{}).ID(q)})
		}
		speed := math.Pow(n.Spread, 2*r.Float64()-1)
		h := hostInfo{query: byKey[key], region: r.IntN(n.Regions), uplink: speed * float64(n.Uplink), downlink: speed * float64(n.Downlink)}
		if r.Float64() >= n.Leaves {
			h.budget = n.MaxChildren
		}
		w.hosts = append(w.hosts, h)
	}
	for i, doc := range c.Documents {
		is := &issue{seq: uint64(i + 1), doc: doc}
		for h := 1; h < len(w.hosts) && n.Churn+n.Failures > 0; h++ {
			if leaves, fails := r.Float64() < n.Churn, r.Float64() < n.Failures; fails {
				is.failed = append(is.failed, host(h))
			} else if leaves && i > 0 {
				is.leave = append(is.leave, host(h))
			}
		}
		w.issues = append(w.issues, is)
	}
	return w, nil
}

// index numbers the queries as the world does.
func (w *world) index() *sqit.Index {
	ix := sqit.New()
	for _, q := range w.queries {
		ix.Insert(q.Query)
	}
	return ix
}

// evaluate answers a document. last has each query's last match, and is updated.
func (w *world) evaluate(is *issue, ix *sqit.Index, last []uint64) error {
	matches := ix.Evaluate(is.doc)
	answers := make([]answer, len(matches))
	is.answers = make(map[int]*answer, len(matches))
	for i, m := range matches {
		answers[i].Answer = delivery.Answer{Query: w.queries[m.ID].id, After: last[m.ID], Result: m.Result}
		is.answers[int(m.ID)], last[m.ID] = &answers[i], is.seq
	}
	parallel.For(len(answers), func(i int) {
		a := &answers[i]
		a.rendering = w.render(is.doc, a.Result)
		for b, share := range is.doc.Split(a.Result.Nodes) {
			if len(share) > 0 {
				a.blocks = append(a.blocks, b)
			}
		}
	})
	if err := is.doc.Err(); err != nil {
		return fmt.Errorf("document %d: %w", is.seq, err)
	}
	return nil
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

func (w *world) render(doc *codec.Document, r sqit.Result) (out rendering) {
	var h maphash.Hash
	h.SetSeed(w.hashing)
	eachLine(doc, r, func(line []byte) {
		n, _ := h.Write(line) // it never fails
		out.size += int64(n)
	})
	out.hash = h.Sum64()
	return out
}

func (w *world) latency(a, b host) float64 {
	if w.hosts[a].region == w.hosts[b].region {
		return w.Network.Near.Seconds()
	}
	return w.Network.Far.Seconds()
}

func (w *world) published(is *issue) float64 { return float64(is.seq-1) * w.Network.Interval.Seconds() }

// limit returns the bytes of each document's union of results, packed and sent once.
func (w *world) limit() (size int64) {
	var model *codec.Model
	for _, is := range w.issues {
		runs := make([][]codec.Run, len(is.doc.Paths()))
		for _, a := range is.answers {
			for _, p := range a.Result.Nodes {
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
		for b, share := range is.doc.Split(union) {
			if len(share) > 0 {
				slice := is.doc.Blocks()[b].Cut(share).Block
				size, model = size+int64(len(slice.Pack(codec.Default, model))), model.Learn(slice)
			}
		}
	}
	return size
}
