// Package interleave tests a whole network without sockets, goroutines or a clock.
//
// It joins the real state machines of a server and its peers by queues of frames, and
// runs one small action at a time. The order comes from a seed, so a failure replays:
//
//	go test ./internal/test/interleave -run Interleavings -seed N
//	go test ./internal/test/interleave -run Interleavings -seeds 100000
//
// testdata/ has transcripts: scenarios with every message that they cause.
package interleave
