package server

import (
	"context"

	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/server/internal/storage"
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

// Migrate moves the documents, idempotency keys, schemas and grants of a stopped
// server's data folder into a JetStream that holds no cluster yet, and returns the
// channels there. Documents keep their numbers, and peers their positions.
//
// It may be called again after an interruption, and does nothing once it has
// succeeded. From then on the folder starts only with Config.JetStream.
func Migrate(ctx context.Context, data string, to JetStream) ([]ChannelStatus, error) {
	moved, err := storage.Migrate(ctx, data, store.NATS(to))
	if err != nil {
		return nil, err
	}
	return channelStatus(moved), nil
}
