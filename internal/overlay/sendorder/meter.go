package sendorder

import "time"

const (
	// SampleBytes is the least that a measurement of the rate is made from.
	SampleBytes = 8 * Piece
	// sampleTime is the least time that it spans, since receipts can come in bunches.
	sampleTime = 20 * time.Millisecond
	// rateTTL is how long the highest measurement stands against lower ones.
	rateTTL = 5 * time.Minute
	// Gain is how much faster than the measured rate a host writes, so that it would notice
	// a faster uplink. While the receipts keep up with that, searchGain takes its place.
	Gain, searchGain = 1.25, 2
)

// A Meter measures a host's uplink: the highest rate at which its children have lately
// confirmed bytes, during a time in which it always had more for them.
type Meter struct {
	rate      float64
	measured  time.Duration // when
	searching bool

	// The measurement under way runs from one receipt to the latest.
	began, latest time.Duration
	bytes         int64
	first         *Account
	several       bool // links have taken part
}

// An Account is what one link has written, and what of that its child has confirmed.
type Account struct {
	written, confirmed int64
	owingSince         time.Duration // since when a receipt has been due
}

func (a *Account) owes() bool { return a.written-a.confirmed >= Piece }

// Wrote counts bytes that the link is about to write, and has had ready since some time.
func (a *Account) Wrote(bytes int, ready time.Duration) {
	if !a.owes() {
		a.owingSince = ready
	}
	a.written += int64(bytes)
}

// Rate returns the bytes a second, or 0 if they are not known.
func (m *Meter) Rate() float64 { return m.rate }

// Pace returns the rate at which to write, or 0 for any.
func (m *Meter) Pace() float64 {
	if m.searching {
		return searchGain * m.rate
	}
	return Gain * m.rate
}

// Confirm takes a child's word for the bytes that it has read on its link so far.
func (m *Meter) Confirm(a *Account, total int64, now time.Duration) {
	bytes := min(total, a.written) - a.confirmed
	if bytes <= 0 {
		return
	}
	a.confirmed += bytes
	if m.first == nil || a.owingSince > m.latest { // the uplink may have been idle
		m.begin(a, now)
		return
	}
	m.latest, m.bytes, m.several = now, m.bytes+bytes, m.several || a != m.first
	if m.bytes >= SampleBytes && now-m.began >= sampleTime {
		m.record(float64(m.bytes)/(now-m.began).Seconds(), now)
		m.begin(a, now)
	}
}

func (m *Meter) begin(a *Account, now time.Duration) {
	m.began, m.latest, m.bytes, m.first, m.several = now, now, 0, a, false
}

// record lets a single link only raise a known rate, since its child may be the slow one.
func (m *Meter) record(rate float64, now time.Duration) {
	known := m.rate > 0
	m.searching = known && rate >= 0.9*m.Pace()
	if known && rate > m.rate || m.several && (!known || now-m.measured > rateTTL) {
		m.rate, m.measured = rate, now
	}
}
