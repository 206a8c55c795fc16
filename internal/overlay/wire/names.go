package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// DefaultChannel is the channel of those who name none.
const DefaultChannel = "default"

// CheckChannel refuses a name that would not be safe as it stands in a URL, a
// file name or a message broker's subject.
func CheckChannel(name string) error {
	ok := name != "" && len(name) <= 64
	for i, c := range []byte(name) {
		alphanumeric := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
		ok = ok && (alphanumeric || i > 0 && (c == '-' || c == '_' || c == '.'))
	}
	if !ok {
		return fmt.Errorf("channel name %.80q: use 1 to 64 letters, digits, '-', '_' and '.', starting with a letter or digit", name)
	}
	return nil
}

// ID names a subscription. Both ends work it out, so it is the same after
// either has restarted or lost its data.
type ID uint64

// NewID returns the ID of a peer's subscription to the query with the given
// canonical key. peer is the binary peer ID.
func NewID(peer, channel, key string) ID {
	sum := sha256.Sum256([]byte(peer + "\x00" + channel + "\x00" + key))
	return ID(binary.BigEndian.Uint64(sum[:]) | 1) // never 0
}

// ParseID reads what String wrote.
func ParseID(text string) (ID, error) {
	n, err := strconv.ParseUint(text, 16, 64)
	if err != nil || len(text) != 16 {
		return 0, fmt.Errorf("%.80q is not a subscription ID", text)
	}
	return ID(n), nil
}

func (id ID) String() string {
	return hex.EncodeToString(binary.BigEndian.AppendUint64(make([]byte, 0, 8), uint64(id)))
}

// Add appends a pair.
func (p *Positions) Add(id ID, seq uint64) {
	p.Subscriptions = append(p.Subscriptions, uint64(id))
	p.Seqs = append(p.Seqs, seq)
}

// All yields the pairs, leaving out the surplus of a longer list.
func (p *Positions) All() iter.Seq2[ID, uint64] {
	return func(yield func(ID, uint64) bool) {
		for i := range min(len(p.GetSubscriptions()), len(p.GetSeqs())) {
			if !yield(ID(p.Subscriptions[i]), p.Seqs[i]) {
				return
			}
		}
	}
}

// Name is the fault as a word, such as "stalled".
func (f Fault) Name() string { return strings.ToLower(strings.TrimPrefix(f.String(), "FAULT_")) }

// Batches cuts the pairs into lists of at most Batch.
func (p *Positions) Batches() (batches []*Positions) {
	for from := 0; from < len(p.Seqs); from += Batch {
		to := min(from+Batch, len(p.Seqs))
		batches = append(batches, &Positions{Subscriptions: p.Subscriptions[from:to], Seqs: p.Seqs[from:to]})
	}
	return batches
}

// maxPeerName is in bytes.
const maxPeerName = 64

// CheckPeerName refuses what would not stay one line of plain text in a table or a log.
func CheckPeerName(name string) error {
	if len(name) > maxPeerName || name != strings.TrimSpace(name) || !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return fmt.Errorf("the name %.80q: a peer's name is at most %d bytes of printable text, with no space at either end", name, maxPeerName)
	}
	return nil
}
