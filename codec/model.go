package codec

import (
	"hash/crc32"
	"sync/atomic"
)

// modelSize is how much of the earlier blocks a model remembers.
const modelSize = 128 << 10

// A Model is what two ends know of a stream of small blocks: the paths, shapes
// and values of the latest ones. Each end learns it from the blocks themselves,
// so it is never sent, follows the stream as that drifts, and holds nothing that
// its reader has not been given. A model never changes; nil is the empty one.
type Model struct {
	history []byte
	// room is what is still free after the history. The first model to be learnt
	// from this one takes some, and so need not copy the history.
	room  *atomic.Int64
	check uint16 // names this version of the model in the blocks packed with it
}

// Learn returns the model after one more block. A large block teaches nothing.
func (m *Model) Learn(b *Block) *Model {
	if b.Size() > smallBlock {
		return m
	}
	payload := b.payload().Bytes()
	payload = payload[:min(len(payload), modelSize)]
	next := new(Model)
	if m != nil {
		next.history, next.room = m.history[max(0, len(m.history)+len(payload)-modelSize):], m.room
	}
	room := int64(cap(next.history) - len(next.history))
	if left := room - int64(len(payload)); next.room == nil || left < 0 || !next.room.CompareAndSwap(room, left) {
		size := len(next.history) + len(payload)
		next.history, next.room = append(make([]byte, 0, size+size/2), next.history...), new(atomic.Int64)
		next.room.Store(int64(size / 2))
	}
	next.history = append(next.history, payload...)
	next.check = uint16(crc32.ChecksumIEEE(next.history))
	return next
}
