// Package source brings documents into channels from URLs, files and folders.
//
// A Set runs a worker for each source, and in a cluster settles which server
// does. A worker polls (poll.go, links.go) or looks at files (folder.go), cuts
// what it gets into documents (version.go), and publishes those that are new
// (publish.go). What is new is decided by the source's history (history.go),
// which is kept so that a crash at any point neither repeats nor skips one.
package source

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/twigcast/twigcast/internal/feed/fetch"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/sxp"
)

var log = logging.Logger("twigcast/source")

// What zero stands for in Source.Every.
const (
	DefaultEvery = time.Minute
	// Settle is also the time for which a file is watched before it is read.
	Settle = 500 * time.Millisecond
)

// A Source is a place that documents come from, and how to read it.
type Source struct {
	Channel string `json:"channel"`
	// URL is an http or https URL, or the absolute path of a folder or file.
	URL string `json:"url"`
	// Every is the time between polls, and Timeout the most that one request may take.
	Every   time.Duration `json:"-"`
	Timeout time.Duration `json:"-"`
	// Once has it polled only one time.
	Once bool `json:"-"`

	// Headers, as "NAME: VALUE", go to the URL's own host only.
	Headers []string `json:"headers,omitempty"`
	// Secrets has the values of the ${env:NAME} and ${file:PATH} in URL and Headers.
	// If it is nil, they are looked up before each poll.
	Secrets map[string]string `json:"secrets,omitempty"`
	// AllowHosts, as HOST or HOST:PORT, are where redirects and links may also lead.
	AllowHosts []string `json:"allow_hosts,omitempty"`

	// Recover has common faults in the XML mended.
	Recover bool `json:"recover,omitempty"`
	// Split says that a response or file holds documents back to back.
	Split bool `json:"split,omitempty"`
	// AnyRoot accepts a document whose root has another local name than the last one's.
	AnyRoot bool `json:"any_root,omitempty"`
	// Follow is an XPath to links. What they name is published, and not the response.
	Follow string `json:"follow,omitempty"`
	// Next is an XPath to the link to the next page.
	Next string `json:"next,omitempty"`
	// Namespaces binds the prefixes of Follow and Next. Unless "" is bound, their
	// plain names match in any namespace.
	Namespaces map[string]string `json:"namespaces,omitempty"`
}

// sourceJSON spells durations as on the command line.
type sourceJSON struct {
	plainSource
	Every   string `json:"every,omitempty"`
	Timeout string `json:"timeout,omitempty"`
}

type plainSource Source

// MarshalJSON implements json.Marshaler.
func (s Source) MarshalJSON() ([]byte, error) {
	return json.Marshal(sourceJSON{plainSource(s), s.Every.String(), s.Timeout.String()})
}

// UnmarshalJSON implements json.Unmarshaler. It refuses fields that it does not know.
func (s *Source) UnmarshalJSON(data []byte) error {
	given := sourceJSON{Every: "0", Timeout: "0"}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&given); err != nil {
		return err
	}
	*s = Source(given.plainSource)
	var badEvery, badTimeout error
	s.Every, badEvery = time.ParseDuration(given.Every)
	s.Timeout, badTimeout = time.ParseDuration(given.Timeout)
	return errors.Join(badEvery, badTimeout)
}

func (s Source) isLocal() bool { return !fetch.IsURL(s.URL) }

// shown is the URL without what may be secret.
func (s Source) shown() string {
	if s.isLocal() {
		return s.URL
	}
	return fetch.Show(s.URL)
}

func (s Source) every() time.Duration {
	if s.isLocal() {
		return cmp.Or(s.Every, Settle)
	}
	return cmp.Or(s.Every, DefaultEvery)
}

// ID names a source by its channel and place, so that its history outlasts a
// change of its settings or password. A path means another place on each server.
func ID(s Source, server string) string {
	place := s.URL
	if s.isLocal() {
		place += "\x00" + server
	} else if u, err := url.Parse(place); err == nil && u.User != nil {
		u.User = url.User(u.User.Username())
		place = u.String()
	}
	return hash(s.Channel, place)[:12]
}

func hash(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:])
}

// Check finds what is wrong with a source, without contacting it.
func Check(s Source) error {
	switch err := wire.CheckChannel(s.Channel); {
	case err != nil:
		return err
	case s.Every < 0:
		return errors.New("the time between polls cannot be negative")
	case !s.isLocal():
		_, err := newPoller(s)
		return err
	case strings.Contains(s.URL, "://") || !filepath.IsAbs(s.URL):
		return errors.New("a source is a URL that starts with http:// or https://, or the absolute path of a folder or file")
	case s.Follow != "" || s.Next != "" || len(s.Headers)+len(s.AllowHosts) > 0:
		return fmt.Errorf("%s is no URL, so it takes no headers, hosts or links", s.URL)
	}
	if info, err := os.Stat(s.URL); err == nil && !info.IsDir() && !info.Mode().IsRegular() {
		return fmt.Errorf("cannot watch %s: it is neither a file nor a folder; a pipe goes into 'twigcast publish --split -'", s.URL)
	}
	file, err := os.Open(s.URL)
	if err != nil {
		return fmt.Errorf("cannot watch: %w", err)
	}
	return file.Close()
}

// linkQuery parses Follow or Next. It gives nil for an empty one.
func (s Source) linkQuery(flag, text string) (*sxp.Query, error) {
	if text == "" {
		return nil, nil
	}
	namespaces := sxp.Namespaces{"": "*"}
	maps.Copy(namespaces, s.Namespaces)
	query, err := sxp.Parse(text, namespaces)
	if err != nil {
		return nil, fmt.Errorf("%s %.200q: %w", flag, text, err)
	}
	return query, nil
}

// OwnChannel names a channel for a source alone, after its host or file.
func OwnChannel(s Source) string {
	name := filepath.Base(s.URL)
	if _, rest, found := strings.Cut(s.shown(), "://"); found {
		name, _, _ = strings.Cut(rest, "/")
	}
	name = strings.Map(func(r rune) rune {
		if wire.CheckChannel("a"+string(r)) != nil {
			return '-'
		}
		return r
	}, name)
	s.Channel = ""
	return strings.TrimLeft(fmt.Sprintf("%.50s-%.8s", name, ID(s, "")), "-_.")
}

// Describe says what is read and how often, without secrets.
func Describe(s Source) string {
	if s.isLocal() {
		return s.URL
	}
	every := s.every().String()
	if strings.HasSuffix(every, "m0s") {
		every = strings.TrimSuffix(every, "0s")
	}
	return s.shown() + " every " + every
}
