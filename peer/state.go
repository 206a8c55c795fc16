package peer

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/base/wake"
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
	shownBucket       = "shown"         // ID: the items last delivered under Config.Changes, as JSON
	serverBucket      = "server"        // the ID of the server or cluster whose numbers these are
)

type member struct {
	Channel string `json:"channel"`
	XPath   string `json:"xpath"`
}

// backlog is what the data folder does not have yet.
type backlog struct {
	members    map[wire.ID]struct{} // started or removed
	positions  map[*subscription]struct{}
	shown      map[*subscription][]byte
	checkpoint bool
}

func newBacklog() backlog {
	return backlog{members: map[wire.ID]struct{}{}, positions: map[*subscription]struct{}{}, shown: map[*subscription][]byte{}}
}

var errDamaged = errors.New("a stored position is damaged")

func (p *Peer) loadState() error {
	err := p.dir.Each(serverBucket, func(id, _ []byte) error {
		p.origin = string(id)
		return nil
	})
	usual, own := map[string]uint64{}, map[wire.ID]uint64{}
	err = errors.Join(err,
		p.dir.Each(checkpointsBucket, func(channel, value []byte) error {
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
		p.dir.Each(membersBucket, func(key, value []byte) error {
			var m member
			id, err := wire.ParseID(string(key))
			err = errors.Join(err, json.Unmarshal(value, &m))
			position, isException := own[id]
			if !isException {
				position = usual[m.Channel]
			}
			p.subs[id] = &subscription{id: id, channel: m.Channel, xpath: m.XPath, started: true, position: position, done: position}
			return err
		}),
		p.dir.Each(positionsBucket, func(key, value []byte) error {
			id, _ := wire.ParseID(string(key))
			position, n := binary.Uvarint(value)
			sub := p.subs[id]
			if sub == nil || n <= 0 {
				return errDamaged
			}
			sub.done = max(sub.done, position)
			sub.position = sub.done
			return nil
		}),
		p.dir.Each(shownBucket, p.loadShown))
	if err != nil {
		return fmt.Errorf("data folder %s: %w", p.dir.Path, err)
	}
	return nil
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

// keepState stores the progress of subscriptions that deliver nothing.
func (p *Peer) keepState() {
	for wake.Sleep(p.ctx, time.Second) && p.save() == nil {
	}
}

// save stores every change so far. A failure stops the peer.
func (p *Peer) save() error { return p.store(true) }

// store can leave out a checkpoint that is not needed for safety, whose cost
// follows the number of subscriptions.
func (p *Peer) store(all bool) error {
	p.saving.Lock()
	defer p.saving.Unlock()
	p.mu.Lock()
	changed := p.unsaved
	p.unsaved = newBacklog()
	if p.dir == nil {
		p.mu.Unlock()
		return nil
	}
	batch := datadir.Batch{}
	// A new member must not be stored under a checkpoint that does not know it.
	if all && changed.checkpoint || len(changed.members) > 0 {
		p.addCheckpoints(batch)
		if p.origin != "" {
			batch.Set(serverBucket, p.origin, []byte{})
		}
	} else {
		p.unsaved.checkpoint = changed.checkpoint
	}
	var err error
	for id := range changed.members {
		var value []byte
		if sub := p.subs[id]; sub != nil && sub.started && err == nil {
			value, err = json.Marshal(member{sub.channel, sub.xpath})
		}
		batch.Set(membersBucket, id.String(), value)
		batch.Set(positionsBucket, id.String(), nil)
		batch.Set(shownBucket, id.String(), nil)
	}
	for sub, shown := range changed.shown {
		if p.subs[sub.id] == sub {
			batch.Set(shownBucket, sub.id.String(), shown)
		}
	}
	for sub := range changed.positions {
		if p.subs[sub.id] == sub {
			batch.Set(positionsBucket, sub.id.String(), binary.AppendUvarint(nil, sub.done))
		}
	}
	p.mu.Unlock()
	if err = errors.Join(p.saveFailed, err); err == nil {
		err = p.dir.Apply(batch)
	}
	if err != nil && p.saveFailed == nil {
		p.saveFailed = fmt.Errorf("cannot store positions in %s: %w", p.dir.Path, err)
		p.stop(p.saveFailed)
	}
	return p.saveFailed
}

func (p *Peer) addCheckpoints(batch datadir.Batch) {
	usual := map[string]uint64{}
	for _, sub := range p.subs {
		if sub.started {
			usual[sub.channel] = max(usual[sub.channel], sub.done)
		}
	}
	exceptions := map[string][]*subscription{}
	for _, sub := range p.subs {
		if sub.started && sub.done != usual[sub.channel] {
			exceptions[sub.channel] = append(exceptions[sub.channel], sub)
		}
	}
	for channel := range usual {
		value := binary.AppendUvarint(nil, usual[channel])
		for _, sub := range exceptions[channel] {
			value = binary.AppendUvarint(binary.AppendUvarint(value, uint64(sub.id)), sub.done)
		}
		batch.Set(checkpointsBucket, channel, value)
	}
}
