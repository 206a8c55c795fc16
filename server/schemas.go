package server

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/base/spool"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/query/validate"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/sxp"
)

// schemaRecords is the kind of the shared records that hold, by channel, a bundle.
const schemaRecords = "schemas"

// maxParsedBytes bounds the bundles that are kept parsed.
const maxParsedBytes = 64 << 20

// A registered schema is a channel's, as parsed. It never changes.
type registered struct {
	*sxp.Schema
	bundle []byte
}

// schemas spares each publish the parsing of its channel's schema.
type schemas struct {
	mu        sync.Mutex
	byChannel map[string]*registered
	bytes     int
	parsing   sync.Mutex  // one at a time, since a hostile one takes much memory
	review    wake.Signal // some channel has queries that were rewritten with another schema
}

func (c *schemas) known(channel string, bundle []byte) *registered {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r := c.byChannel[channel]; r != nil && bytes.Equal(r.bundle, bundle) {
		return r
	}
	return nil
}

func (c *schemas) parse(channel string, bundle []byte) (*registered, error) {
	if r := c.known(channel, bundle); r != nil {
		return r, nil
	}
	c.parsing.Lock()
	defer c.parsing.Unlock()
	if r := c.known(channel, bundle); r != nil {
		return r, nil
	}
	parsed, err := sxp.ParseSchema(bundle)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.bytes += len(bundle); c.bytes > maxParsedBytes || c.byChannel == nil {
		c.byChannel, c.bytes = map[string]*registered{}, len(bundle)
	}
	c.byChannel[channel] = &registered{parsed, bundle}
	return c.byChannel[channel], nil
}

// schemaOf returns nil for a channel without a schema. It may wait for the store.
func (s *Server) schemaOf(ctx context.Context, channel string) (*registered, error) {
	record, err := s.shared.Get(ctx, schemaRecords, channel)
	if err != nil || record.Revision == 0 {
		return nil, err
	}
	r, err := s.schemas.parse(channel, record.Value)
	if err != nil {
		return nil, fmt.Errorf("the stored schema of channel %q: %w", channel, err)
	}
	return r, nil
}

// SetSchema registers a channel's schema, in a form that [sxp.ParseSchema] reads,
// or with nil removes it. Documents that are published from then on must be valid
// by it. Those already stored stay, and queries on them give what they gave.
func (s *Server) SetSchema(ctx context.Context, channel string, data []byte) error {
	if data == nil {
		return s.shared.Delete(ctx, schemaRecords, channel, store.AnyRevision)
	}
	bundle, err := schema.Decode(data)
	if err == nil {
		_, err = s.register(ctx, channel, bundle)
	}
	return err
}

func (s *Server) register(ctx context.Context, channel string, bundle *schema.Bundle) (*registered, error) {
	if err := wire.CheckChannel(channel); err != nil {
		return nil, err
	}
	data := bundle.Encode()
	if len(data) > schema.MaxEncoded {
		return nil, fmt.Errorf("a schema may have at most %d bytes", schema.MaxBytes)
	}
	r, err := s.schemas.parse(channel, data)
	if err == nil {
		_, err = s.shared.Put(ctx, schemaRecords, channel, data, store.AnyRevision)
	}
	return r, err
}

// conforming runs compress, and fails if what that wrote breaks the channel's
// schema. With locate, the error has the place in the document as it was given.
func (s *Server) conforming(w io.Writer, channel string, document io.Reader, locate bool, compress func(io.Writer, io.Reader) error) error {
	r, err := s.schemaOf(s.ctx, channel)
	if err != nil {
		return err
	} else if r == nil {
		return compress(w, document)
	}
	given, packed := spool.Spool{Frugal: true}, spool.Spool{Frugal: true}
	defer given.Close()
	defer packed.Close()
	var original func() (io.Reader, error)
	if locate {
		document, original = given.Rewindable(document)
	}
	if err := compress(io.MultiWriter(w, &packed), document); err != nil {
		return err
	}
	select {
	case s.rereading <- struct{}{}: // it is held whole
		defer func() { <-s.rereading }()
	case <-s.ctx.Done():
		return errClosed
	}
	err = validate.Input(r.Model(), packed.Section(spool.Span{To: packed.Size()}), codec.Options{Limits: wire.AcceptedLimits()}, original)
	if v, ok := errors.AsType[*validate.Violation](err); ok {
		return &api.Error{Status: http.StatusUnprocessableEntity, Message: v.Error(), Line: v.Line, Column: v.Column, Cause: v.Describe(), Path: v.Path}
	}
	return err
}

func (s *Server) putSchema(w http.ResponseWriter, r *http.Request) error {
	body, err := s.upload(w, r)
	if err != nil {
		return err
	}
	data, err := io.ReadAll(io.LimitReader(body, schema.MaxEncoded+1))
	if err != nil {
		return publishError(err)
	} else if len(data) > schema.MaxEncoded {
		return api.Errorf(http.StatusRequestEntityTooLarge, "a schema may have at most %d bytes", schema.MaxBytes)
	}
	bundle, err := schema.Decode(data)
	if err != nil {
		return publishError(err)
	}
	if root := r.URL.Query().Get("root"); root != "" {
		bundle.Root = root
	}
	parsed, err := s.register(r.Context(), r.PathValue("channel"), bundle)
	if err != nil {
		return publishError(err)
	}
	log.Infow("schema registered", "channel", r.PathValue("channel"))
	answer := api.Registered{Missing: parsed.Model().Missing}
	for _, root := range parsed.Model().Roots() {
		answer.Roots = append(answer.Roots, root.String())
	}
	api.WriteJSON(w, http.StatusOK, answer)
	return nil
}

func (s *Server) deleteSchema(w http.ResponseWriter, r *http.Request) error {
	if _, err := s.upload(w, r); err != nil {
		return err
	} else if _, err := s.bundleOf(r.Context(), r.PathValue("channel")); err != nil {
		return err
	} else if err := s.SetSchema(r.Context(), r.PathValue("channel"), nil); err != nil {
		return publishError(err)
	}
	log.Infow("schema removed", "channel", r.PathValue("channel"))
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (s *Server) bundleOf(ctx context.Context, channel string) ([]byte, error) {
	if err := wire.CheckChannel(channel); err != nil {
		return nil, publishError(err)
	}
	record, err := s.shared.Get(ctx, schemaRecords, channel)
	if err != nil {
		return nil, publishError(err)
	} else if record.Revision == 0 {
		return nil, api.Errorf(http.StatusNotFound, "channel %q has no schema", channel)
	}
	return record.Value, nil
}

// getSchema answers those who may subscribe to the channel or publish to it.
func (s *Server) getSchema(w http.ResponseWriter, r *http.Request) error {
	channel := r.PathValue("channel")
	if err := s.mayListen(r); err != nil && !s.rules.Publisher(api.Bearer(r)).Has(channel) {
		return err
	}
	bundle, err := s.bundleOf(r.Context(), channel)
	if err == nil {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(bundle) // fails only when the client has gone
	}
	return err
}

// serveSchema answers one request of a peer, which needs no session for it.
func (s *Server) serveSchema(stream network.Stream) {
	conn := wire.NewConn(stream, s.pace.Silence(), &s.sent)
	defer context.AfterFunc(s.ctx, conn.Abort)()
	var request wire.SchemaRequest
	if conn.ReadWithin(&request, wire.MaxHello, s.pace.Silence()) != nil || s.refreshRules(s.ctx) != nil {
		return
	}
	var reply wire.SchemaReply
	var err error
	asker := &session{peer: stream.Conn().RemotePeer(), invitation: request.Invitation}
	if scope := s.scope(asker); scope.Empty() {
		reply.Refusal = notAdmitted(asker)
	} else if !scope.Has(request.Channel) {
		reply.Refusal = fmt.Sprintf("peer %s is not admitted to channel %.80q", asker.peer, request.Channel)
	} else if reply.Bundle, err = s.bundleOf(s.ctx, request.Channel); err != nil {
		reply.Refusal = err.Error()
	}
	if conn.Write(&reply) == nil {
		// A reset could overtake the reply, so let the peer hang up.
		_ = conn.ReadWithin(&request, wire.MaxHello, s.pace.Blocked())
	}
}
