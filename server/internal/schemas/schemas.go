// Package schemas keeps each channel's schema among the shared records.
package schemas

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"sync"

	"github.com/twigcast/twigcast/internal/base/cache"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/sxp"
)

// RecordKind is that of the shared records that hold, by channel, a bundle.
const RecordKind = "schemas"

// maxParsedBytes bounds the bundles that are kept parsed.
const maxParsedBytes = 64 << 20

// A Store may be used concurrently.
type Store struct {
	records store.Records
	parsing sync.Mutex // one at a time, since a hostile schema takes much memory

	mu     sync.Mutex
	parsed cache.Cache[string, parsedBundle] // by channel, to spare each publish the parsing
}

type parsedBundle struct {
	schema *sxp.Schema
	bundle []byte
}

// New returns the store of the schemas in some records.
func New(records store.Records) *Store {
	return &Store{records: records, parsed: cache.Cache[string, parsedBundle]{Limit: maxParsedBytes, Policy: cache.LeastRecentlyUsed}}
}

// Changed returns a channel that is closed when any schema is next set or removed,
// on whichever server.
func (s *Store) Changed() <-chan struct{} { return s.records.Changed(RecordKind) }

// Of returns nil for a channel without a schema. While a schema does not change it
// mostly returns the same pointer. It may wait for the store.
func (s *Store) Of(ctx context.Context, channel string) (*sxp.Schema, error) {
	record, err := s.records.Get(ctx, RecordKind, channel)
	if err != nil || record.Revision == 0 {
		return nil, err
	}
	parsed, err := s.parse(channel, record.Value)
	if err != nil {
		return nil, fmt.Errorf("the stored schema of channel %q: %w", channel, err)
	}
	return parsed, nil
}

func (s *Store) known(channel string, bundle []byte) *sxp.Schema {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p, _ := s.parsed.Get(channel); bytes.Equal(p.bundle, bundle) {
		return p.schema
	}
	return nil
}

func (s *Store) parse(channel string, bundle []byte) (*sxp.Schema, error) {
	if known := s.known(channel, bundle); known != nil {
		return known, nil
	}
	s.parsing.Lock()
	defer s.parsing.Unlock()
	if known := s.known(channel, bundle); known != nil {
		return known, nil
	}
	parsed, err := sxp.ParseSchema(bundle)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.parsed.Put(channel, parsedBundle{parsed, bundle}, int64(len(bundle)))
	return parsed, nil
}

// Set registers a channel's schema.
func (s *Store) Set(ctx context.Context, channel string, bundle *schema.Bundle) (*sxp.Schema, error) {
	if err := wire.CheckChannel(channel); err != nil {
		return nil, err
	}
	data := bundle.Encode()
	if len(data) > schema.MaxEncoded {
		return nil, fmt.Errorf("a schema may have at most %d bytes", schema.MaxBytes)
	}
	parsed, err := s.parse(channel, data)
	if err == nil {
		_, err = s.records.Put(ctx, RecordKind, channel, data, store.AnyRevision)
	}
	return parsed, err
}

// Remove removes a channel's schema, if it has one.
func (s *Store) Remove(ctx context.Context, channel string) error {
	return s.records.Delete(ctx, RecordKind, channel, store.AnyRevision)
}

// Bundle returns a channel's schema as it is stored, and an error if it has none.
func (s *Store) Bundle(ctx context.Context, channel string) ([]byte, error) {
	if err := wire.CheckChannel(channel); err != nil {
		return nil, err
	}
	record, err := s.records.Get(ctx, RecordKind, channel)
	if err == nil && record.Revision == 0 {
		err = api.Errorf(http.StatusNotFound, "channel %q has no schema", channel)
	}
	return record.Value, err
}
