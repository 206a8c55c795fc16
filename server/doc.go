// Package server stores published documents in channels and sends each
// subscription's results down a tree of peers.
//
// [Start] opens a data folder and serves peers and HTTP until [Server.Close]. With
// Config.JetStream, the log and the grants are shared with other servers, and each
// serves its own peers.
//
// The package itself only joins the parts that docs/internals/architecture.md describes.
package server
