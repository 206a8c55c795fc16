package storage

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/service/store"
)

const (
	// clusterKind is the kind of the records about the cluster itself.
	clusterKind  = "cluster"
	nameRecord   = "name"
	memberRecord = "server/" // and its ID
	// joinedBucket, in the data folder, has the ID of the cluster it belongs to.
	joinedBucket = "joined"

	// A server's wish for retention counts for memberLife after it last renewed it.
	memberRenewal, memberLife = time.Hour, 24 * time.Hour
)

// clusterName says whose document numbers these are. Peers store it with their
// positions.
type clusterName struct {
	ID string `json:"id"`
	// Moving says that a data folder has been moved in only partly.
	Moving bool `json:"moving,omitempty"`
}

// member is what a server tells the others of itself.
type member struct {
	Seen        time.Time     `json:"seen"`
	RetainAge   time.Duration `json:"retain_age"`
	RetainCount uint64        `json:"retain_count"`
	RetainBytes int64         `json:"retain_bytes"`
}

// cluster is a server's part in one. All is zero for a server on its own.
type cluster struct {
	store  *store.JetStream
	member string    // the name of this server's record
	renew  time.Time // when that is due to be written again
	cutOff atomic.Bool
}

// Clustered reports whether the log is in JetStream.
func (s *Storage) Clustered() bool { return s.cluster.store != nil }

// CutOff reports whether JetStream was out of reach when it was last tried.
func (s *Storage) CutOff() bool { return s.cluster.cutOff.Load() }

// SetCutOff records the outcome of trying JetStream, and returns the one before.
func (s *Storage) SetCutOff(cutOff bool) (was bool) { return s.cluster.cutOff.Swap(cutOff) }

func joinedCluster(dir *datadir.Dir) (id string, err error) {
	err = dir.Each(joinedBucket, func(key, _ []byte) error {
		id = string(key)
		return nil
	})
	return id, err
}

func markJoined(dir *datadir.Dir, id string) error {
	return dir.Apply(datadir.Batch{joinedBucket: {id: {}}})
}

func readClusterName(ctx context.Context, records store.Records) (name clusterName, revision uint64, err error) {
	r, err := records.Get(ctx, clusterKind, nameRecord)
	if err == nil && r.Revision != 0 {
		err = json.Unmarshal(r.Value, &name)
	}
	return name, r.Revision, err
}

func (n clusterName) write(ctx context.Context, records store.Records, revision uint64) error {
	value, _ := json.Marshal(n) // of a string and a boolean
	_, err := records.Put(ctx, clusterKind, nameRecord, value, revision)
	return err
}

// claim names a cluster that has no name yet, and returns the name that stands.
func (n clusterName) claim(ctx context.Context, records store.Records) (clusterName, uint64, error) {
	if err := n.write(ctx, records, 0); err != nil && !errors.Is(err, store.ErrConflict) {
		return clusterName{}, 0, err
	}
	return readClusterName(ctx, records)
}

// joinCluster is given the cluster that the data folder belongs to, if any.
func (s *Storage) joinCluster(ctx context.Context, joined string) error {
	id, err := peer.IDFromPrivateKey(s.Key)
	if err != nil {
		return err
	}
	js, err := store.OpenJetStream(ctx, s.config.NATS, s.Dir.Path)
	if err != nil {
		return err
	}
	s.Log, s.Records, s.cluster.store, s.snapshot = js, js, js, s.exportCluster
	name, _, err := readClusterName(ctx, js)
	if err == nil && name.ID == "" && joined == "" {
		name, _, err = clusterName{ID: strings.ToLower(rand.Text())}.claim(ctx, js)
	}
	switch {
	case err != nil:
		return err
	case name.Moving:
		return errors.New("a data folder has been moved into JetStream only partly: let 'twigcast migrate' finish, or run it again")
	case joined != "" && joined != name.ID:
		return fmt.Errorf("data folder %s belongs to cluster %s, but this JetStream holds %s: check the address and account, or use a new folder",
			s.Dir.Path, joined, cmp.Or(name.ID, "none"))
	case joined == "":
		err = markJoined(s.Dir, name.ID)
	}
	s.ClusterName, s.cluster.member = name.ID, memberRecord+id.String()
	log.Infow("joined the cluster", "cluster", name.ID, "replicas", js.Replicas())
	s.announce(ctx, time.Now())
	return err
}

// announce may fail without harm: a JetStream that is full refuses the record, and
// must be served and trimmed all the same.
func (s *Storage) announce(ctx context.Context, now time.Time) {
	value, _ := json.Marshal(member{now.UTC().Truncate(time.Second), s.config.Retention.Age, s.config.Retention.Count, s.config.Retention.Bytes}) // of numbers and the present time
	if _, err := s.Records.Put(ctx, clusterKind, s.cluster.member, value, store.AnyRevision); err == nil {
		s.cluster.renew = now.Add(memberRenewal)
	} else if s.cluster.renew = now.Add(time.Minute); ctx.Err() == nil {
		log.Warnw("cannot tell the cluster of this server's retention", "error", err)
	}
}

// retention returns, for each bound, the most generous that any server has asked
// for: a server that is added with the wrong flags must not destroy documents.
func (s *Storage) retention(ctx context.Context, now time.Time) (store.Retention, error) {
	keep := s.config.Retention
	if s.cluster.store == nil {
		return keep, nil
	}
	if now.After(s.cluster.renew) {
		s.announce(ctx, now)
	}
	records, err := s.Records.List(ctx, clusterKind)
	for name, r := range records {
		var m member
		if !strings.HasPrefix(name, memberRecord) || name == s.cluster.member {
			continue
		} else if err := json.Unmarshal(r.Value, &m); err != nil {
			return keep, fmt.Errorf("the cluster's record %q: %w", name, err)
		}
		if now.Sub(m.Seen) <= memberLife {
			keep = store.Retention{Age: wider(keep.Age, m.RetainAge), Count: wider(keep.Count, m.RetainCount), Bytes: wider(keep.Bytes, m.RetainBytes)}
		} else {
			_ = s.Records.Delete(ctx, clusterKind, name, r.Revision) // or another server does
		}
	}
	return keep, err
}

// wider takes zero as no bound.
func wider[T ~int64 | uint64](a, b T) T {
	if a == 0 || b == 0 {
		return 0
	}
	return max(a, b)
}
