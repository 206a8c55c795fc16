package peer

import (
	"fmt"
	"maps"
	"sync/atomic"

	"github.com/twigcast/twigcast/internal/base/hidden"
	feed "github.com/twigcast/twigcast/internal/feed/output"
	"github.com/twigcast/twigcast/internal/overlay/follow"
)

// streams has what each subscription last delivered, where the next result is compared
// with that. Only noteEnded may be called outside the output's goroutine.
type streams struct {
	spec     *feed.Spec
	shared   *feed.Stream // for all subscriptions, if there is nothing to remember
	own      map[*follow.Subscription]*feed.Stream
	anyEnded atomic.Bool
}

func newStreams(spec *feed.Spec) *streams {
	if spec.Changes == nil {
		return &streams{spec: spec, shared: spec.NewStream()}
	}
	return &streams{spec: spec, own: map[*follow.Subscription]*feed.Stream{}}
}

func (s *streams) of(sub *follow.Subscription) *feed.Stream {
	if s.shared != nil {
		return s.shared
	}
	if s.own[sub] == nil {
		s.own[sub] = s.spec.NewStream()
	}
	return s.own[sub]
}

// load takes what a job's shown held, and reports whether that has items.
func (s *streams) load(sub *follow.Subscription, stored []byte) (showing bool, err error) {
	tracker := s.of(sub).Tracker()
	err = tracker.Load(stored)
	return tracker.Len() > 0, err
}

func (s *streams) noteEnded() { s.anyEnded.Store(true) }

// dropEnded forgets the subscriptions that have ended, once their last items are through.
func (s *streams) dropEnded(f *follow.Follower) {
	if !s.anyEnded.Swap(false) {
		return
	}
	maps.DeleteFunc(s.own, func(sub *follow.Subscription, _ *feed.Stream) bool {
		if f.Ended(sub) && f.HasItems(sub) {
			s.noteEnded()
			return false
		}
		return f.Ended(sub)
	})
}

// prepare gives a job its output, and what to store once that is delivered. It reports
// false if there is nothing to deliver, since nothing has changed that is to be reported.
func (o *output) prepare(j *job) (deliver bool, err error) {
	r, stream := &j.result, o.streams.of(j.Sub)
	var out feed.Result
	if j.Fragments != nil {
		out = stream.NextFragments(j.Fragments)
	} else if out, err = stream.Next(r.Slice, r.Value); err != nil {
		return false, fmt.Errorf("document %d of channel %s: %w", r.Seq, r.Channel, err)
	}
	if out.Warning != "" {
		o.notify(j.Sub, &follow.Notice{Text: out.Warning})
	}
	r.outputField, r.printsOutput = hidden.New(out), o.core.config.commandSpec() != nil
	diff := out.Diff
	if diff == nil {
		return true, nil
	}
	if diff.Any && o.core.config.Data != "" {
		j.shown = stream.Tracker().Encode()
	}
	if diff.Len() == 0 || j.Baseline {
		return false, nil
	}
	// The list holds every item's text at once, so it is made only for one who may read it.
	if r.printsOutput = r.printsOutput || o.core.config.Handle == nil; !r.printsOutput {
		r.Changes, err = diff.List()
	}
	return true, err
}
