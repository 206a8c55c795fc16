package server

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/query/outline"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/sqit"
)

// maxReplacement bounds the XML that replaces a fragment, which is held whole.
const maxReplacement = 64 << 20

// getFragments lists a document's fragments, or those that hold a query's result.
func (s *Server) getFragments(w http.ResponseWriter, r *http.Request) error {
	if err := s.mayListen(r); err != nil {
		return err
	}
	key, err := s.named(r)
	if err != nil {
		return err
	}
	index := sqit.New()
	if r.FormValue("xpath") != "" {
		queries, err := s.askedQueries(r)
		if err != nil {
			return err
		}
		index.Insert(queries[0])
	}
	listed := []api.Fragment{}
	var failed error
	err = s.withDocument(r.Context(), key, func(doc *codec.Document) {
		var result sqit.Result
		if matches := index.Evaluate(doc); len(matches) > 0 {
			result = matches[0].Result
		}
		all, err := outline.Fragments(doc)
		if failed = err; result.Err != nil {
			failed = api.Errorf(http.StatusUnprocessableEntity, "%v", result.Err)
		}
		for i, share := range doc.Split(result.Nodes)[:len(all)] {
			if len(share) > 0 || r.FormValue("xpath") == "" {
				listed = append(listed, api.Fragment{Seq: key.seq, Fragment: all[i]})
			}
		}
	})
	if err = errors.Join(err, failed); err == nil {
		api.WriteJSON(w, http.StatusOK, listed)
	}
	return err
}

// A located fragment is one of a stored document's blocks.
type located struct {
	doc    *codec.Document
	survey *codec.Directory
	block  int
}

func (s *Server) locate(ctx context.Context, key editionKey, label string) (f located, err error) {
	var failed error
	err = s.withDocument(ctx, key, func(doc *codec.Document) {
		f.doc = doc
		f.survey, failed = doc.Survey()
	})
	if err = errors.Join(err, failed); err != nil {
		return f, err
	}
	if f.block = slices.Index(f.survey.Labels(), label); f.block < 0 {
		return f, api.Errorf(http.StatusNotFound, "document %d has no fragment %.80q", key.seq, label)
	}
	return f, nil
}

func (s *Server) getFragment(w http.ResponseWriter, r *http.Request) error {
	if err := s.mayListen(r); err != nil {
		return err
	}
	key, err := s.named(r)
	if err != nil {
		return err
	}
	f, err := s.locate(r.Context(), key, r.PathValue("label"))
	if err == nil {
		startXML(w)
		abortOn(r, f.doc.Blocks()[f.block].WriteXML(w))
	}
	return err
}

// putFragment publishes the newest document again, with one fragment replaced.
func (s *Server) putFragment(w http.ResponseWriter, r *http.Request) error {
	body, err := s.upload(w, r)
	if err != nil {
		return err
	}
	if r.PathValue("seq") == "latest" {
		return api.Errorf(http.StatusBadRequest, "a label belongs to one document: give its number in place of latest")
	}
	key, err := s.named(r)
	if err != nil {
		return err
	}
	seq, err := s.store(r.Context(), key.channel, r.Header.Get(api.KeyHeader), key.seq, func(stored io.Writer) error {
		sum, limits := sha256.New(), s.config.Limits
		fmt.Fprintln(sum, r.URL.Path)
		limits.Size = min(limits.Size, maxReplacement)
		with, err := codec.Read(io.TeeReader(body, sum), codec.Options{Limits: limits})
		if err != nil {
			return err
		}
		f, err := s.locate(r.Context(), key, r.PathValue("label"))
		if err == nil {
			err = s.compressReplaced(stored, key.channel, f, with)
		}
		store.Identify(stored, [sha256.Size]byte(sum.Sum(nil)))
		return err
	})
	if errors.Is(err, store.ErrHeadMoved) {
		return api.Errorf(http.StatusConflict, "document %d is not the newest: list the newest one's fragments, and try again", key.seq)
	} else if err != nil {
		return publishError(err)
	}
	api.WriteJSON(w, http.StatusOK, api.Published{Seq: seq})
	return nil
}

// compressReplaced goes by way of XML, so that the new document meets every check
// that one published whole would.
func (s *Server) compressReplaced(w io.Writer, channel string, f located, with *codec.Document) error {
	document, writer := io.Pipe()
	defer document.Close()
	go func() { writer.CloseWithError(f.doc.WriteReplaced(writer, f.block, with)) }()
	err := s.compress(w, channel, document, codec.Cutting{MaxSize: f.survey.MaxSize, Detail: f.survey.Detail})
	if syntax, ok := errors.AsType[*codec.SyntaxError](err); ok {
		return fmt.Errorf("the document with this fragment would be refused: %s", syntax) //nolint:errorlint // its place is not in the request
	}
	return err
}
