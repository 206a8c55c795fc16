// Package peer subscribes to a server's channels, verifies and delivers the
// results, and relays slices of them to other peers.
//
// A subscription pulls from its position, and checks all that a relay sends
// against the server's signature. Whatever is missing, late or wrong it fetches
// from the server, so its results never depend on a relay's good will.
package peer
