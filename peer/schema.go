package peer

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/syntax/schema"
)

// schemaPatience is how long a server may be silent when asked for a schema.
const schemaPatience = 20 * time.Second

// Schema asks a server for a channel's schema, in the form that sxp.ParseSchema
// reads. Of the configuration it uses Servers, Invitation and the identity in
// Data, where a peer may be running.
func Schema(ctx context.Context, config Config, channel string) ([]byte, error) {
	key, _, err := crypto.GenerateEd25519Key(nil)
	if config.Data != "" {
		var stored []byte
		if stored, err = os.ReadFile(filepath.Join(config.Data, p2p.KeyFile)); err == nil {
			key, err = crypto.UnmarshalPrivateKey(stored)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("the peer's identity: %w", err)
	}
	h, err := p2p.New(key, false)
	if err != nil {
		return nil, err
	}
	defer h.Close()
	err = errors.New("no server is given")
	for _, server := range config.Servers {
		var reply wire.SchemaReply
		if err = askSchema(ctx, h, server, &wire.SchemaRequest{Channel: channel, Invitation: config.Invitation}, &reply); err != nil {
			continue
		} else if reply.Refusal != "" {
			return nil, errors.New(reply.Refusal)
		}
		return reply.Bundle, nil
	}
	return nil, err
}

func askSchema(ctx context.Context, h host.Host, address string, request *wire.SchemaRequest, reply *wire.SchemaReply) error {
	server, err := p2p.ParseServer(address)
	if err != nil {
		return err
	}
	stream, err := p2p.Open(ctx, h, server, wire.SchemaProtocol, schemaPatience)
	if err != nil {
		return fmt.Errorf("the server is not reachable: %w", err)
	}
	conn := wire.NewConn(stream, schemaPatience, new(atomic.Int64))
	defer conn.Abort()
	defer context.AfterFunc(ctx, conn.Abort)()
	if err := conn.Write(request); err != nil {
		return err
	}
	return conn.ReadWithin(reply, schema.MaxEncoded+wire.MaxHello, 3*schemaPatience)
}
