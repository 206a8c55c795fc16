package peer

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/stream"
	"github.com/twigcast/twigcast/internal/overlay/delivery"
	"github.com/twigcast/twigcast/internal/overlay/follow"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// basesFolder, in the data folder, has a file for each subscription whose last result
// can be a delta's base. It is named by the subscription's ID. It is only a cache: one that
// is missing, stale or damaged costs the bytes of one whole result.
//
// A file is baseMagic, the document's number as a varint, the channel and a zero byte, the
// query ID, and each packed block after its length as a varint.
const (
	basesFolder = "bases"
	baseMagic   = "twigcast base 1\n"
)

// baseFiles keeps a peer's bases across restarts. It is for one goroutine at a time.
type baseFiles struct {
	core   *core
	folder string
	stored map[wire.ID]delivery.BaseDigest
}

// load gives the stored subscriptions their bases.
func (b *baseFiles) load() {
	entries, _ := os.ReadDir(b.folder)
	for _, entry := range entries {
		id, _ := wire.ParseID(entry.Name())
		sub := b.core.follower.Lookup(id)
		data, err := os.ReadFile(filepath.Join(b.folder, entry.Name()))
		var base follow.Base
		var blocks []*codec.Block
		if err == nil && sub != nil {
			base, blocks, err = decodeBase(data, b.core.config.Limits)
		}
		if err != nil || sub == nil {
			os.Remove(filepath.Join(b.folder, entry.Name()))
			continue
		}
		base.Digest = b.core.bases.Add(base.Channel, base.Query, blocks)
		b.core.follower.LoadBase(sub, base.Base)
		b.stored[id] = base.Digest
	}
}

// save writes the bases that have changed, and syncs nothing.
func (b *baseFiles) save() {
	var bases map[wire.ID]follow.Base
	b.core.with(func(f *follow.Follower) { bases = f.Bases() })
	for id := range b.stored {
		if _, ok := bases[id]; !ok {
			os.Remove(filepath.Join(b.folder, id.String()))
			delete(b.stored, id)
		}
	}
	for id, base := range bases {
		if b.stored[id] == base.Digest {
			continue
		}
		blocks := b.core.bases.Get(base.Channel, base.Query, base.Digest)
		if blocks == nil {
			continue
		}
		b.stored[id] = base.Digest
		err := errors.Join(os.MkdirAll(b.folder, 0o700), os.WriteFile(filepath.Join(b.folder, id.String()), encodeBase(base, blocks), 0o600))
		if err != nil {
			log.Debugw("cannot keep a result as a base", "error", err)
		}
	}
}

func encodeBase(base follow.Base, blocks []*codec.Block) []byte {
	var w stream.Writer
	w.Raw([]byte(baseMagic))
	w.Uint(base.Seq)
	w.String(base.Channel)
	w.Raw(base.Query[:])
	for _, b := range blocks {
		packed := b.Pack(codec.Fast, nil)
		w.Int(len(packed))
		w.Raw(packed)
	}
	return w.Bytes()
}

// decodeBase leaves the digest to be worked out from the blocks, so a file that is not
// what was written names a base that no sender has.
func decodeBase(data []byte, limits codec.Limits) (base follow.Base, blocks []*codec.Block, err error) {
	data, ok := bytes.CutPrefix(data, []byte(baseMagic))
	r := stream.NewReader(data)
	base.Seq, base.Channel = r.Uint(), string(r.Text())
	copy(base.Query[:], r.Bytes(len(base.Query)))
	for ok && r.Len() > 0 {
		b, err := codec.Unpack(r.Bytes(r.Int(r.Len())), nil, limits)
		if err == nil {
			err = b.Err()
		}
		if err != nil {
			return base, nil, err
		}
		blocks = append(blocks, b)
	}
	if len(blocks) == 0 {
		return base, nil, codec.ErrCorrupt
	}
	return base, blocks, nil
}
