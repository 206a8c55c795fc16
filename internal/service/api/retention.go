package api

import "time"

// Retention is a channel's own bounds. One that is nil is the server's, and zero is no bound.
type Retention struct {
	AgeSeconds *float64 `json:"retain_age_seconds,omitempty"`
	Count      *uint64  `json:"retain_count,omitempty"`
	Bytes      *int64   `json:"retain_bytes,omitempty"`
}

// Age returns AgeSeconds as a duration, or nil.
func (r Retention) Age() *time.Duration {
	if r.AgeSeconds == nil {
		return nil
	}
	return new(time.Duration(*r.AgeSeconds * float64(time.Second)))
}

// Valid reports whether no bound is negative, and the age fits a time.Duration.
func (r Retention) Valid() bool {
	const longest = 200 * 365 * 24 * time.Hour
	return (r.AgeSeconds == nil || *r.AgeSeconds >= 0 && *r.AgeSeconds <= longest.Seconds()) && (r.Bytes == nil || *r.Bytes >= 0)
}
