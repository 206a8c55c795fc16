// Package access decides who may subscribe and publish to which channel.
package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/service/store"
)

// Kind says what a grant is for.
type Kind string

// The kinds of grant.
const (
	Peer       Kind = "peer"       // the peer with this ID may subscribe
	Invitation Kind = "invitation" // whoever shows the secret may subscribe
	Publisher  Kind = "publisher"  // whoever shows the secret may publish
)

// Grant is one permission.
type Grant struct {
	// ID is the peer's ID, or the start of the secret's hash.
	ID   string `json:"id"`
	Kind Kind   `json:"kind"`
	// Channels limits the grant; none means all.
	Channels []string  `json:"channels,omitempty"`
	Note     string    `json:"note,omitempty"`
	Created  time.Time `json:"created"`
	Expires  time.Time `json:"expires,omitzero"`
}

// stored is a grant in its record. The secret itself is never kept.
type stored struct {
	Grant
	Hash string `json:"hash,omitempty"`
}

const (
	grantsKind    = "grants"
	settingsKind  = "access"
	restrictedKey = "restricted"
	idLength      = 12
)

var (
	// ErrUnknown reports an ID that no grant has.
	ErrUnknown = errors.New("no such grant")
	// ErrInvalid reports a grant that makes no sense.
	ErrInvalid = errors.New("invalid grant")
)

// Rules is a server's copy of the grants, which lets it decide without waiting
// for the store. Its methods may be called concurrently.
type Rules struct {
	records store.Records
	loads   atomic.Uint64 // how many loads of the grants have begun

	mu         sync.RWMutex
	grants     map[string]stored
	loaded     uint64          // the number of the load that gave grants
	stale      <-chan struct{} // closed once the stored grants have changed
	restricted bool
}

// Load reads the rules kept in records.
func Load(ctx context.Context, records store.Records) (*Rules, error) {
	stale := make(chan struct{})
	close(stale)
	r := &Rules{records: records, stale: stale}
	return r, r.Refresh(ctx)
}

// Refresh takes in what any server has granted or revoked until now. That is
// cheap when nothing has changed.
func (r *Rules) Refresh(ctx context.Context) error {
	restricted, err := r.records.Get(ctx, settingsKind, restrictedKey)
	if err != nil {
		return err
	}
	r.mu.RLock()
	newlyRestricted, stale := restricted.Revision != 0 && !r.restricted, r.stale
	r.mu.RUnlock()
	select {
	case <-stale:
	default:
		if !newlyRestricted {
			return nil
		}
	}
	// The restriction takes effect together with the grants that were stored before
	// it, or peers that those admit would be turned away for a moment.
	return r.loadGrants(ctx, newlyRestricted)
}

func (r *Rules) loadGrants(ctx context.Context, restricted bool) error {
	// Loads may overlap. They are numbered, and the one that began last wins, since
	// it has seen every change that the others have.
	number, stale := r.loads.Add(1), r.records.Changed(grantsKind)
	records, err := r.records.List(ctx, grantsKind)
	if err != nil {
		return err
	}
	grants := make(map[string]stored, len(records))
	for id, record := range records {
		var g stored
		if err := json.Unmarshal(record.Value, &g); err != nil {
			return fmt.Errorf("stored grant %q: %w", id, err)
		}
		grants[id] = g
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.restricted = r.restricted || restricted
	if number > r.loaded {
		r.grants, r.loaded, r.stale = grants, number, stale
	}
	return nil
}

// Changed returns a channel that is closed when a grant next comes or goes.
func (r *Rules) Changed() <-chan struct{} { return r.records.Changed(grantsKind) }

// Restricted reports whether a peer was ever allowed or invited. It stays true
// when the last grant is revoked, since revoking must never let more peers in.
func (r *Rules) Restricted() bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.restricted
}

// Add stores a grant, replacing any earlier one for the same peer. For the
// other kinds it chooses the ID, and returns the secret this one time.
//
// The first grant to subscribe ends the admission of everybody. The peers in kept
// are allowed before that takes effect, so they are never turned away.
func (r *Rules) Add(ctx context.Context, g Grant, kept ...Grant) (_ Grant, secret string, err error) {
	s, secret, err := newStored(g)
	if err != nil {
		return Grant{}, "", err
	}
	for _, g := range kept {
		allowed, _, err := newStored(g)
		if err == nil {
			err = r.put(ctx, allowed)
		}
		if err != nil {
			return Grant{}, "", err
		}
	}
	// In this order, a failure between the two writes lets nobody new in.
	if g.Kind != Publisher && !r.Restricted() {
		if _, err := r.records.Put(ctx, settingsKind, restrictedKey, nil, store.AnyRevision); err != nil {
			return Grant{}, "", err
		}
	}
	if err := r.put(ctx, s); err != nil {
		return Grant{}, "", err
	}
	return s.Grant, secret, r.Refresh(ctx)
}

// Check returns an error for a grant that Add would refuse, or that names a channel
// which checkChannel refuses.
func (g Grant) Check(checkChannel func(string) error) error {
	for _, channel := range g.Channels {
		if err := checkChannel(channel); err != nil {
			return fmt.Errorf("%w: %w", ErrInvalid, err)
		}
	}
	_, _, err := newStored(g)
	return err
}

// newStored checks a grant, and makes its secret if its kind has one.
func newStored(g Grant) (s stored, secret string, err error) {
	s.Grant = g
	s.Created = time.Now().UTC().Truncate(time.Second)
	switch g.Kind {
	case Peer:
		id, err := peer.Decode(g.ID)
		if err != nil {
			return s, "", fmt.Errorf("%w: %q is not a peer ID", ErrInvalid, g.ID)
		}
		s.ID = id.String()
	case Invitation, Publisher:
		secret = NewSecret(string(g.Kind))
		s.Hash = hash(secret)
		s.ID = s.Hash[:idLength]
	default:
		return s, "", fmt.Errorf("%w: kind %q is not peer, invitation or publisher", ErrInvalid, g.Kind)
	}
	if _, err := g.Expires.MarshalJSON(); err != nil {
		return s, "", fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return s, secret, nil
}

func (r *Rules) put(ctx context.Context, s stored) error {
	value, err := json.Marshal(s)
	if err == nil {
		_, err = r.records.Put(ctx, grantsKind, s.ID, value, store.AnyRevision)
	}
	return err
}

// Revoke removes a grant.
func (r *Rules) Revoke(ctx context.Context, id string) error {
	switch record, err := r.records.Get(ctx, grantsKind, id); {
	case err != nil:
		return err
	case record.Revision == 0:
		return ErrUnknown
	}
	if err := r.records.Delete(ctx, grantsKind, id, store.AnyRevision); err != nil {
		return err
	}
	return r.Refresh(ctx)
}

// List returns the grants, oldest first.
func (r *Rules) List() []Grant {
	r.mu.RLock()
	defer r.mu.RUnlock()
	list := make([]Grant, 0, len(r.grants))
	for g := range maps.Values(r.grants) {
		list = append(list, g.Grant)
	}
	slices.SortFunc(list, func(a, b Grant) int { return cmp.Or(a.Created.Compare(b.Created), cmp.Compare(a.ID, b.ID)) })
	return list
}

// Scope is the set of channels that somebody may use. The zero value has none.
type Scope struct {
	All      bool
	Channels []string
}

// Has reports whether the scope includes a channel.
func (s Scope) Has(channel string) bool { return s.All || slices.Contains(s.Channels, channel) }

// Empty reports whether the scope includes no channel.
func (s Scope) Empty() bool { return !s.All && len(s.Channels) == 0 }

// Subscriber returns what a peer may subscribe to by its ID and its
// invitation together. Either may be empty.
func (r *Rules) Subscriber(peerID, invitation string) Scope {
	a, b := r.scope(Peer, peerID, ""), r.bySecret(Invitation, invitation)
	return Scope{a.All || b.All, slices.Concat(a.Channels, b.Channels)}
}

// Publisher returns what the holder of a token may publish to.
func (r *Rules) Publisher(token string) Scope { return r.bySecret(Publisher, token) }

// bySecret compares hashes, so its timing says nothing about a secret.
func (r *Rules) bySecret(kind Kind, secret string) Scope {
	h := hash(secret)
	return r.scope(kind, h[:idLength], h)
}

func (r *Rules) scope(kind Kind, id, hash string) Scope {
	r.mu.RLock()
	defer r.mu.RUnlock()
	g, ok := r.grants[id]
	if !ok || g.Kind != kind || g.Hash != hash || !g.Expires.IsZero() && time.Now().After(g.Expires) {
		return Scope{}
	}
	return Scope{len(g.Channels) == 0, g.Channels}
}

// NewSecret returns 130 random bits, behind a prefix that says what they are for.
func NewSecret(purpose string) string {
	return "twigcast_" + purpose + "_" + strings.ToLower(rand.Text())
}

func hash(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}
