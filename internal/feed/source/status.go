package source

import (
	"slices"
	"strings"
	"time"
)

// Status is a source's health. It holds no secret.
type Status struct {
	ID      string `json:"id"`
	Channel string `json:"channel"`
	URL     string `json:"url"`
	// LastSuccess is the last poll that went well, and LastChange the last that
	// published something. They are nil until there has been one.
	LastSuccess *time.Time `json:"last_success"`
	LastChange  *time.Time `json:"last_change"`
	// LastError is what went wrong in the last poll, if anything.
	LastError string `json:"last_error"`
	// LastErrorTime is the last poll in which something did.
	LastErrorTime *time.Time `json:"last_error_time,omitempty"`
	// FailingSince is set once two polls in a row have failed. A bad file or a dead
	// link among good ones is an error, but no failure.
	FailingSince *time.Time `json:"failing_since,omitempty"`
	// Server is the ID of the server that polls it, in a cluster.
	Server string `json:"server,omitempty"`
}

// An Event is news of a source.
type Event struct {
	Source Status
	// Message is for the operator: an error, a recovery or a mend. An event without
	// one comes at the end of each poll.
	Message string
}

const noticePrefix = "the channel's source "

// Notices says, by channel, what subscribers are to be told, given the sources when
// they were last told, and now. Subscribers learn no URL and no cause.
func Notices(before, now []Status) map[string][]string {
	notices, wereFailing := map[string][]string{}, failing(before)
	for _, s := range now {
		switch wasFailing := slices.Contains(wereFailing, s.ID); {
		case s.FailingSince != nil && !wasFailing:
			notices[s.Channel] = append(notices[s.Channel], noticePrefix+s.ID+failingSince(s)+", so results may be missing or out of date")
		case s.FailingSince == nil && wasFailing:
			notices[s.Channel] = append(notices[s.Channel], noticePrefix+s.ID+" is back")
		}
	}
	return notices
}

func failingSince(s Status) string {
	return " has been failing since " + s.FailingSince.UTC().Format(time.RFC3339)
}

// IsNotice reports whether a text is one of Notices.
func IsNotice(text string) bool { return strings.HasPrefix(text, noticePrefix) }
