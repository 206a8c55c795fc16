// Package api holds what a server's HTTP API and its clients share.
package api

import (
	"fmt"
	"time"

	"github.com/twigcast/twigcast/internal/service/access"
)

// The files by which a command finds a server through its data folder.
const (
	TokenFile    = "admin.token"
	EndpointFile = "endpoint.json"
)

// KeyHeader carries a publish's idempotency key.
const KeyHeader = "Idempotency-Key"

// NthKey is the idempotency key of one of several documents, counted from 1, that were
// given one key together.
func NthKey(key string, n int) string {
	if key == "" || n == 1 {
		return key
	}
	return fmt.Sprint(key, "/", n)
}

// Endpoint is the content of EndpointFile.
type Endpoint struct {
	URL string `json:"url"`
	// Certificate is the server's own, in DER, when it uses TLS.
	Certificate []byte `json:"certificate,omitempty"`
}

// Published answers a publish.
type Published struct {
	Seq uint64 `json:"seq"`
	Mends
}

// Mends tells a publisher who asked for recovery what was mended.
type Mends struct {
	Mended      []string `json:"mended,omitempty"` // the first few
	MendedCount int      `json:"mended_count,omitempty"`
}

// Add counts a mend, and lists it if it is among the first.
func (m *Mends) Add(line, column int, cause string) {
	const listed = 100
	m.MendedCount++
	if len(m.Mended) < listed {
		m.Mended = append(m.Mended, fmt.Sprintf("line %d, column %d: %.200s", line, column, cause))
	}
}

// PublishedAll answers a publish with split=1, whatever its status.
type PublishedAll struct {
	Mends
	Seq   uint64 `json:"seq"`   // of the last document stored
	Count int    `json:"count"` // of those stored
	// Error is why the request stopped early, or else the first refusal.
	Error        string    `json:"error,omitempty"`
	RefusedCount int       `json:"refused_count,omitempty"`
	Refused      []Refusal `json:"refused,omitempty"` // the first thousand
}

// A Refusal is a bad document among others. Its place is in the whole stream.
type Refusal struct {
	Status   int    `json:"-"`
	Document int    `json:"document"` // from 1
	Line     int    `json:"line"`
	Column   int    `json:"column"`
	Cause    string `json:"cause"`
}

// Describe gives the refusal as a message.
func (r Refusal) Describe() string {
	return fmt.Sprintf("document %d, line %d, column %d: %s", r.Document, r.Line, r.Column, r.Cause)
}

// Document describes a stored document.
type Document struct {
	Seq   uint64    `json:"seq"`
	Time  time.Time `json:"time"`
	Bytes int64     `json:"bytes"` // compressed
}

// Trial is the outcome of trying a query on a document.
type Trial struct {
	Seq     uint64   `json:"seq"`
	Count   int      `json:"count"`
	Results []string `json:"results"` // the first few, as XML that may be cut short
	Hint    string   `json:"hint,omitempty"`
}

// Registered answers a new schema.
type Registered struct {
	Roots   []string `json:"roots"`             // the elements that a document may start with
	Missing []string `json:"missing,omitempty"` // namespaces imported from no local file
}

// Granted answers a new grant.
type Granted struct {
	access.Grant
	Secret string `json:"secret,omitempty"`
}

// NeededGrants tells whom a server's first invitation or allowed peer would cut off.
type NeededGrants struct {
	// Grants would keep those peers on their channels.
	Grants []access.Grant `json:"grants"`
	// Partial says that other servers of a cluster may have more such peers.
	Partial bool `json:"partial,omitempty"`
}

// Error is the body of every answer that is not a success.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
	// Line, Column and Cause are set for malformed XML, and with Path for a
	// document that breaks its channel's schema.
	Line   int    `json:"line,omitempty"`
	Column int    `json:"column,omitempty"`
	Cause  string `json:"cause,omitempty"`
	Path   string `json:"path,omitempty"`
	// Mendable says that recovery would have let the XML pass.
	Mendable bool `json:"mendable,omitempty"`
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an error with an HTTP status.
func Errorf(status int, format string, args ...any) *Error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}
