package peer

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// dataFormat is the version of what a peer keeps in its data folder.
const dataFormat = "peer 1"

// A subscription's stored position is the greater of two. Its own is written
// when it delivers. Its channel's checkpoint moves all the rest at once: most
// subscriptions match nothing in a document, and then share one position.
const (
	membersBucket     = "subscriptions" // ID: a member
	positionsBucket   = "positions"     // ID: varint
	checkpointsBucket = "checkpoints"   // channel: varints; the usual position, then ID and position of each exception
	shownBucket       = "shown"         // ID: the last result under Config.Changes, as changes.Tracker encodes it
	serverBucket      = "server"        // the ID of the server or cluster whose numbers these are
)

type member struct {
	Channel string `json:"channel"`
	XPath   string `json:"xpath"`
	// Baseline is as in follow.Stored.
	Baseline uint64 `json:"baseline,omitempty"`
}

// A store keeps a peer's subscriptions and positions in its data folder, if it has one.
// It may be used concurrently.
type store struct {
	core *core
	dir  *datadir.Dir // nil for a peer that keeps no state

	mu     sync.Mutex // orders the writes; taken before core.mu
	origin string     // whose document numbers the positions are; "" until that is known
	// failed is final: the changes that were lost make any later write unsafe.
	failed error

	basesMu sync.Mutex
	bases   *baseFiles // nil if none are kept
}

func newStore(c *core, dir *datadir.Dir) *store {
	s := &store{core: c, dir: dir}
	if dir != nil && c.bases != nil {
		s.bases = &baseFiles{c, filepath.Join(dir.Path, basesFolder), map[wire.ID]delivery.BaseDigest{}}
	}
	return s
}

// claimOrigin sets whose document numbers the positions are, unless that is known, and
// returns it.
func (s *store) claimOrigin(origin string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.origin = cmp.Or(s.origin, origin)
	return s.origin
}

var errDamaged = errors.New("a stored position is damaged")

// load gives the follower the stored subscriptions, and under Config.Changes gives
// loadShown what each last delivered. Nothing else may run yet.
func (s *store) load(loadShown func(*follow.Subscription, []byte) (showing bool, err error)) error {
	if s.dir == nil {
		return nil
	}
	f := s.core.follower
	subs, err := s.readSubscriptions()
	for _, sub := range subs {
		f.Load(*sub)
	}
	err = errors.Join(err,
		s.dir.Each(serverBucket, func(id, _ []byte) error {
			s.origin = string(id)
			return nil
		}),
		s.dir.Each(shownBucket, func(key, value []byte) error {
			id, _ := wire.ParseID(string(key))
			if f.Lookup(id) == nil || !s.core.config.Changes {
				return nil
			}
			showing, err := loadShown(f.Lookup(id), value)
			f.LoadShowing(f.Lookup(id), showing)
			return err
		}))
	if err != nil {
		return fmt.Errorf("data folder %s: %w", s.dir.Path, err)
	}
	if s.bases != nil {
		s.bases.load()
	}
	return nil
}

func (s *store) readSubscriptions() (map[wire.ID]*follow.Stored, error) {
	subs, usual, own := map[wire.ID]*follow.Stored{}, map[string]uint64{}, map[wire.ID]uint64{}
	return subs, errors.Join(
		s.dir.Each(checkpointsBucket, func(channel, value []byte) error {
			numbers, ok := parseVarints(value)
			if !ok || len(numbers)%2 != 1 {
				return errDamaged
			}
			usual[string(channel)] = numbers[0]
			for pair := range slices.Chunk(numbers[1:], 2) {
				own[wire.ID(pair[0])] = pair[1]
			}
			return nil
		}),
		s.dir.Each(membersBucket, func(key, value []byte) error {
			var m member
			id, err := wire.ParseID(string(key))
			err = errors.Join(err, json.Unmarshal(value, &m))
			position, isException := own[id]
			if !isException {
				position = usual[m.Channel]
			}
			subs[id] = &follow.Stored{ID: id, Channel: m.Channel, XPath: m.XPath, Position: position, Baseline: m.Baseline}
			return err
		}),
		s.dir.Each(positionsBucket, func(key, value []byte) error {
			id, _ := wire.ParseID(string(key))
			position, n := binary.Uvarint(value)
			if n <= 0 {
				return errDamaged
			}
			if subs[id] != nil { // or else a repair has lost the subscription
				subs[id].Position = max(subs[id].Position, position)
			}
			return nil
		}))
}

func parseVarints(data []byte) (numbers []uint64, ok bool) {
	for len(data) > 0 {
		number, n := binary.Uvarint(data)
		if n <= 0 {
			return nil, false
		}
		numbers, data = append(numbers, number), data[n:]
	}
	return numbers, true
}

// keep stores the progress of subscriptions that deliver nothing, and the bases.
func (s *store) keep(ctx context.Context) {
	for basesDue := time.Now(); s.dir != nil && wake.Sleep(ctx, time.Second) && s.save() == nil; {
		if start := time.Now(); start.After(basesDue) {
			s.saveBases()
			basesDue = start.Add(50 * time.Since(start)) // packing them is not worth more of the time
		}
	}
}

func (s *store) saveBases() {
	s.basesMu.Lock()
	defer s.basesMu.Unlock()
	if s.bases != nil {
		s.bases.save()
	}
}

// save stores every change so far. A failure stops the peer.
func (s *store) save() error { return s.write(true, nil, nil) }

// saveDelivered stores the positions of items that the consumer has taken, along with
// what their subscriptions now show under Config.Changes.
func (s *store) saveDelivered(items []follow.Item, shown map[*follow.Subscription][]byte) error {
	return s.write(false, items, shown)
}

func (s *store) write(all bool, delivered []follow.Item, shown map[*follow.Subscription][]byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var u follow.Unsaved
	s.core.with(func(f *follow.Follower) {
		f.Delivered(delivered)
		if s.dir == nil {
			f.DropUnsaved()
			return
		}
		u = f.TakeUnsaved(all)
		maps.DeleteFunc(shown, func(sub *follow.Subscription, _ []byte) bool { return f.Ended(sub) })
	})
	if s.dir == nil || s.failed != nil {
		return s.failed
	}
	batch := datadir.Batch{}
	for _, id := range u.Removed {
		for _, bucket := range []string{membersBucket, positionsBucket, shownBucket} {
			batch.Set(bucket, id.String(), nil)
		}
	}
	for _, sub := range u.Started {
		value, _ := json.Marshal(member{sub.Channel, sub.XPath, sub.Baseline}) // of strings and a number
		batch.Set(membersBucket, sub.ID.String(), value)
	}
	for _, sub := range u.Delivered {
		batch.Set(positionsBucket, sub.ID.String(), binary.AppendUvarint(nil, sub.Position))
	}
	for sub, value := range shown {
		batch.Set(shownBucket, sub.Name, value)
	}
	if addCheckpoints(batch, u.All); u.All != nil && s.origin != "" {
		batch.Set(serverBucket, s.origin, []byte{})
	}
	if err := s.dir.Apply(batch); err != nil {
		s.failed = fmt.Errorf("cannot store positions in %s: %w", s.dir.Path, err)
		s.core.tasks.Stop(s.failed)
	}
	return s.failed
}

func addCheckpoints(batch datadir.Batch, subs []follow.Stored) {
	usual := map[string]uint64{}
	for _, sub := range subs {
		usual[sub.Channel] = max(usual[sub.Channel], sub.Position)
	}
	values := map[string][]byte{}
	for channel, position := range usual {
		values[channel] = binary.AppendUvarint(nil, position)
	}
	for _, sub := range subs {
		if sub.Position != usual[sub.Channel] {
			values[sub.Channel] = binary.AppendUvarint(binary.AppendUvarint(values[sub.Channel], uint64(sub.ID)), sub.Position)
		}
	}
	for channel, value := range values {
		batch.Set(checkpointsBucket, channel, value)
	}
}
