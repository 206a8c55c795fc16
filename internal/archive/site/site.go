// Package site reaches the places where fragments are stored: Twigcast servers
// and BaseX servers. It also has the Twigcast server's own side of that.
//
// A site keeps a fragment as XML documents called batches, numbered from 1:
//
//	<batch version="2" load="3"><part doc="a.xml" at="17" sum="…" load="3"><d>…</d></part>…</batch>
//
// In d lies the part within its ancestors, which keep their attributes, so that d
// can stand for the document's root in a query. A part's ID is doc, the name of
// its document, with at, its place there; sum is a digest of the document. Load
// is the number of the load that sent it, which batches of version 1 lack; those
// always count. A document's own part also has its time and number. Where a deeper
// part was cut out stands <?twigcast-part LAYER AT?>. In BaseX, each batch is followed
// by <?twigcast-namespaces …?>, with a digest of each of its namespaces.
//
// The journal of a collection is stored as a fragment is. A load ends by adding a batch
// to it, which has <part load batches> with each fragment's number of batches, and a
// <part doc sum hidden> for each document that it hides ("removed", "unfinished") or
// shows again ("").
//
// A Twigcast site is reached over libp2p, as /twigcast/archive/1. The strings of a
// query reach any site as bound variables, and never in the query's text.
package site

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// Site is a driver. Its methods may be called concurrently.
type Site interface {
	// Query evaluates q for each batch of a store, and hands take each outcome,
	// in any order, with the bytes that it took on the wire.
	Query(ctx context.Context, store Store, q Query, take Take) error
	// List is Query with Listing, which needs the right to store and not to read.
	List(ctx context.Context, store Store, take Take) error
	// Append stores a batch, whole or not at all. It fails unless number is one
	// more than the batches stored, so two loads cannot both add the same parts.
	Append(ctx context.Context, store Store, number int, batch []byte) error
	Close() error
}

// Take is given an element as XML, which it may keep.
type Take func(xml []byte, moved int) error

// Store names a fragment at a site.
type Store struct {
	Collection string `json:"collection"`
	ID         string `json:"id"` // 16 hex digits
}

// Query is an XQuery that gives one element for the batch element in $batch.
type Query struct {
	Text       string            `json:"text"`
	Namespaces map[string]string `json:"namespaces,omitempty"`
	Strings    []string          `json:"strings,omitempty"` // $s0, $s1 and so on
	Docs       []string          `json:"docs,omitempty"`    // $docs: names of documents
	Hidden     []string          `json:"hidden,omitempty"`  // $hidden: versions of documents; release 1 lacks it
}

// Listing gives the IDs and digests of a batch's parts.
const Listing = `<rows>{for $part in $batch/part return <r>{$part/@*}</r>}</rows>`

var (
	// ErrNotLoaded reports a store without batches.
	ErrNotLoaded = errors.New("nothing was loaded there under this catalog's design; run `twigcast archive load`")

	// ErrOvertaken reports a batch whose number is taken.
	ErrOvertaken = errors.New("another load has changed the collection meanwhile; run this one again")
)

const (
	// maxMessage bounds a batch, and what a query makes of one.
	maxMessage  = 1 << 30
	dialTimeout = 10 * time.Second
	maxName     = 39 // leaves room in a channel's name for a store's
)

// CheckName refuses what cannot name a site, a collection or a fragment.
func CheckName(name string) error {
	if len(name) > maxName || wire.CheckChannel(name) != nil {
		return fmt.Errorf("the name %.80q: use 1 to %d letters, digits, '-', '_' and '.', starting with a letter or digit", name, maxName)
	}
	return nil
}

func (s Store) check() error {
	if id, err := hex.DecodeString(s.ID); err != nil || len(id) != 8 {
		return fmt.Errorf("%.40q is not a fragment's ID", s.ID)
	}
	return CheckName(s.Collection)
}

// Config is a site's entry in a catalog. Secrets are in files of their own.
type Config struct {
	Twigcast       string `toml:"twigcast"`
	TokenFile      string `toml:"token_file"`
	InvitationFile string `toml:"invitation_file"`

	BaseX        string `toml:"basex"`
	User         string `toml:"user"`
	PasswordFile string `toml:"password_file"`
}

// InFolder returns where a catalog in folder means a file to be.
func InFolder(folder, name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(folder, name)
}

// Complete checks the entry of a catalog that lies in folder.
func (c *Config) Complete(folder string) (err error) {
	for _, name := range []*string{&c.TokenFile, &c.InvitationFile, &c.PasswordFile} {
		*name = InFolder(folder, *name)
	}
	switch {
	case c.Twigcast != "" && c.BaseX+c.User+c.PasswordFile == "":
		_, err = p2p.ParseServer(c.Twigcast)
	case c.BaseX != "" && c.User != "" && c.PasswordFile != "" && c.Twigcast+c.TokenFile+c.InvitationFile == "":
		_, _, err = net.SplitHostPort(c.BaseX)
	default:
		err = errors.New("give either twigcast, perhaps with token_file and invitation_file, or basex with user and password_file")
	}
	return err
}

// Open returns the site's driver, which has not contacted it yet.
func (c Config) Open() (Site, error) {
	if c.BaseX != "" {
		password, err := readSecret(c.PasswordFile)
		return &basex{c.BaseX, c.User, password}, err
	}
	return openTwigcast(c)
}

func readSecret(name string) (string, error) {
	if name == "" {
		return "", nil
	}
	data, err := os.ReadFile(name)
	return strings.TrimRight(string(data), "\r\n"), err
}
