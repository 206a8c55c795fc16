package codec

import (
	"hash/crc32"
	"slices"
)

// modelSize is how much of the earlier blocks a model remembers.
const modelSize = 128 << 10

// A Model is what two ends know of a stream of small blocks: the paths, shapes
// and values of the latest ones. Each end learns it from the blocks themselves,
// so it is never sent, follows the stream as that drifts, and holds nothing that
// its reader has not been given. A model never changes; nil is the empty one.
type Model struct {
	history []byte
	check   uint16 // names this version of the model in the blocks packed with it
}

// Learn returns the model after one more block. A large block teaches nothing.
func (m *Model) Learn(b *Block) *Model {
	if b.Size() > smallBlock {
		return m
	}
	var history []byte
	payload := b.payload().Bytes()
	payload = payload[:min(len(payload), modelSize)]
	if m != nil {
		history = m.history[max(0, len(m.history)+len(payload)-modelSize):]
	}
	history = slices.Concat(history, payload)
	return &Model{history, uint16(crc32.ChecksumIEEE(history))}
}
