// Package server stores published documents in channels and sends each
// subscription's results down a tree of peers.
//
// It has the four components of Zhou, He, Ng and Wang's server, a file each:
//
//   - compression.go turns XML into .twc and appends it to the log;
//   - collector.go takes subscriptions and groups them into distinct queries;
//   - evaluator.go evaluates all of a channel's queries on each new document,
//     and signs the results;
//   - dissemination.go keeps the delivery tree, and link.go sends results to
//     its top and to whoever has to catch up.
//
// With Config.JetStream, the log and the grants are shared with other servers, and
// each serves its own peers.
//
// One mutex guards all state, and is never held across I/O, evaluation or
// packing. Nothing is queued for a peer: its goroutines are woken, and work out
// from the state what to send, so a slow peer costs no memory.
package server
