package source

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/twigcast/twigcast/internal/base/backoff"
	"github.com/twigcast/twigcast/internal/base/wake"
	"github.com/twigcast/twigcast/internal/feed/fetch"
)

const (
	maxBackOff = 15 * time.Minute
	// maxProblems is how many errors of one poll are reported.
	maxProblems = 20
)

// A reader is a poller or a watcher.
type reader interface {
	poll(context.Context) error
	close()
}

// A worker reads one source, and keeps track of its health.
type worker struct {
	*Options
	source Source
	reader reader

	history    *history // nil when it must be loaded
	root       string   // the local name of the last document's root
	mixedRoots bool     // root is not kept

	// Of the poll under way: whether it has published, and its errors that fail
	// only one document, file or link.
	changed  bool
	problems []error

	status       Status
	firstFailure time.Time       // of those in a row
	reported     map[string]bool // the errors of the last poll
}

// run polls until the context ends, and calls polled after each time. Each failure
// in a row doubles the wait.
func (w *worker) run(ctx context.Context, polled func(Status)) {
	defer func() {
		if w.reader != nil {
			w.reader.close()
		}
	}()
	every := w.source.every()
	waits := backoff.Backoff{First: max(every, min(2*every, maxBackOff)), Max: maxBackOff}
	for {
		err := w.poll(ctx)
		if ctx.Err() != nil {
			return
		}
		w.account(err, time.Now().UTC())
		polled(w.status)
		if w.Observe != nil {
			w.Observe(Event{Source: w.status})
		}
		wait := every
		if err == nil || errors.As(err, new(linkError)) || w.source.isLocal() {
			waits.Reset()
		} else if status, ok := errors.AsType[*fetch.StatusError](err); ok {
			wait = max(waits.Next(), status.RetryAfter)
		} else {
			wait = waits.Next()
		}
		if w.source.Once || !wake.Sleep(ctx, wait) {
			return
		}
	}
}

func (w *worker) poll(ctx context.Context) error {
	w.changed, w.problems = false, nil
	if w.reader == nil && w.source.isLocal() {
		w.reader = newWatcher(w)
	} else if w.reader == nil {
		p, err := newPoller(w.source) // it may fail by now, if a secret's file has gone
		if err != nil {
			return err
		}
		p.worker, w.reader = w, p
	}
	if w.history == nil {
		if err := w.load(ctx); err != nil {
			return err
		}
	}
	err := w.reader.poll(ctx)
	if errors.As(err, new(storageError)) {
		w.history = nil
	}
	return err
}

// account updates the status after a poll, and reports each error once, not at
// every poll.
func (w *worker) account(failure error, now time.Time) {
	s := &w.status
	if w.changed {
		s.LastChange = &now
	}
	wasAnnounced := s.FailingSince != nil
	wasFailing := wasAnnounced || !w.firstFailure.IsZero()
	errs := w.problems
	if failure == nil {
		s.LastSuccess, s.FailingSince, w.firstFailure = &now, nil, time.Time{}
	} else {
		errs = append([]error{failure}, errs...)
		if w.firstFailure.IsZero() {
			w.firstFailure = now
		} else if s.FailingSince == nil {
			s.FailingSince = new(w.firstFailure)
		}
	}
	s.LastError = ""
	reported := map[string]bool{}
	for i, err := range errs {
		text := w.printable(err.Error())
		if i == 0 {
			s.LastError, s.LastErrorTime = text, &now
		}
		if !w.reported[text] && !reported[text] && i < maxProblems {
			w.tell(text, log.Errorw)
		}
		reported[text] = true
	}
	w.reported = reported
	if s.FailingSince != nil && !wasAnnounced {
		w.tell(s.URL+failingSince(*s), log.Errorw)
	} else if failure == nil && wasFailing {
		w.tell(s.URL+" is back", log.Infow)
	}
}

// printable makes safe a text that may quote the origin.
func (w *worker) printable(text string) string {
	if p, ok := w.reader.(*poller); ok {
		text = p.client.Redact(text)
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, fmt.Sprintf("%.1000s", text))
}

func (w *worker) tell(message string, logAs func(string, ...any)) {
	if message = w.printable(message); w.Observe != nil {
		w.Observe(Event{w.status, message})
	} else {
		logAs(message, "source", w.status.ID, "channel", w.status.Channel)
	}
}
