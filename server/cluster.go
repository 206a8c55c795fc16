package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
)

// JetStream says where a cluster keeps its documents, schemas and grants. The
// servers that use one NATS account are one cluster.
type JetStream struct {
	// URLs has the NATS nodes, as nats://HOST:PORT or tls://HOST:PORT, with
	// USER:PASSWORD@ or TOKEN@ before the host if need be. No other is contacted.
	URLs []string
	// Credentials names a file with a NATS user's JWT and seed.
	Credentials string
	// CA names a PEM file of authorities to trust in place of the system's.
	CA string
	// Cert and Key name the PEM files of a client certificate.
	Cert, Key string
	// Replicas is how many nodes keep each stream. The cluster's first server
	// settles it: by default three if NATS is a cluster, else one.
	Replicas int
}

const (
	// clusterKind is the kind of the records about the cluster itself.
	clusterKind  = "cluster"
	nameRecord   = "name"
	memberRecord = "server/" // and its ID
	// joinedBucket, in the data folder, has the ID of the cluster it belongs to.
	joinedBucket = "joined"

	// A server's wish for retention counts for memberLife after it last renewed it.
	memberRenewal, memberLife = time.Hour, 24 * time.Hour
	// cutOffPings outlasts an election in NATS at the default pace.
	cutOffPings, soonestCutOff = 15, 3 * time.Second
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
	id     string
	store  *store.JetStream
	member string    // the name of this server's record
	renew  time.Time // when that is due to be written again
	cutOff atomic.Bool
}

var errCutOff = api.Errorf(http.StatusServiceUnavailable, "this server cannot reach JetStream")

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
func (s *Server) joinCluster(joined string) error {
	id, err := peer.IDFromPrivateKey(s.key)
	if err != nil {
		return err
	}
	js, err := store.OpenJetStream(s.ctx, store.NATS(s.config.JetStream), s.dir.Path)
	if err != nil {
		return err
	}
	s.log, s.shared, s.cluster.store, s.snapshots.take = js, js, js, s.exportCluster
	name, _, err := readClusterName(s.ctx, js)
	if err == nil && name.ID == "" && joined == "" {
		name, _, err = clusterName{ID: strings.ToLower(rand.Text())}.claim(s.ctx, js)
	}
	switch {
	case err != nil:
		return err
	case name.Moving:
		return errors.New("a data folder has been moved into JetStream only partly: let 'twigcast migrate' finish, or run it again")
	case joined != "" && joined != name.ID:
		return fmt.Errorf("data folder %s belongs to cluster %s, but this JetStream holds %s: check the address and account, or use a new folder",
			s.dir.Path, joined, cmp.Or(name.ID, "none"))
	case joined == "":
		err = markJoined(s.dir, name.ID)
	}
	s.cluster.id, s.cluster.member = name.ID, memberRecord+id.String()
	log.Infow("joined the cluster", "cluster", name.ID, "replicas", js.Replicas())
	s.announce(s.ctx, time.Now())
	return err
}

// announce may fail without harm: a JetStream that is full refuses the record, and
// must be served and trimmed all the same.
func (s *Server) announce(ctx context.Context, now time.Time) {
	value, _ := json.Marshal(member{now.UTC().Truncate(time.Second), s.config.RetainAge, s.config.RetainCount, s.config.RetainBytes}) // of numbers and the present time
	if _, err := s.shared.Put(ctx, clusterKind, s.cluster.member, value, store.AnyRevision); err == nil {
		s.cluster.renew = now.Add(memberRenewal)
	} else if s.cluster.renew = now.Add(time.Minute); ctx.Err() == nil {
		log.Warnw("cannot tell the cluster of this server's retention", "error", err)
	}
}

// retention returns, for each bound, the most generous that any server has asked
// for: a server that is added with the wrong flags must not destroy documents.
func (s *Server) retention(ctx context.Context, now time.Time) (store.Retention, error) {
	keep := store.Retention{Age: s.config.RetainAge, Count: s.config.RetainCount, Bytes: s.config.RetainBytes}
	if s.cluster.store == nil {
		return keep, nil
	}
	if now.After(s.cluster.renew) {
		s.announce(ctx, now)
	}
	records, err := s.shared.List(ctx, clusterKind)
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
			_ = s.shared.Delete(ctx, clusterKind, name, r.Revision) // or another server does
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

// watchCluster applies what other servers grant and revoke. A server that cannot
// reach JetStream learns of neither documents nor revocations, so it sends its
// peers away, to a server that can.
func (s *Server) watchCluster() {
	for s.cluster.store != nil && s.ctx.Err() == nil {
		changed := s.rules.Changed()
		ctx, cancel := context.WithTimeout(s.ctx, max(cutOffPings*s.pace.Ping(), soonestCutOff))
		err := s.rules.Refresh(ctx)
		cancel()
		if s.ctx.Err() != nil {
			return
		}
		switch was := s.cluster.cutOff.Swap(err != nil); {
		case err != nil && !was:
			log.Errorw("cannot reach JetStream; sending peers away until it is back", "error", err)
		case err == nil && was:
			log.Infow("JetStream is back")
		}
		s.mu.Lock()
		s.enforceAccess()
		if err != nil {
			for _, se := range s.sessions {
				se.end()
			}
		}
		s.mu.Unlock()
		select {
		case <-changed:
		case <-time.After(s.pace.Ping()):
		case <-s.ctx.Done():
		}
	}
}

// refreshRules comes before a decision on access, so that a grant or revocation
// counts on every server from the moment that one has acknowledged it.
func (s *Server) refreshRules(ctx context.Context) error {
	if s.cluster.cutOff.Load() {
		return errCutOff
	}
	return s.rules.Refresh(ctx)
}
