// Package wire is the framing and the messages that servers and peers exchange.
//
// Servers and peers talk over libp2p: TCP with TLS or Noise and yamux, or QUIC. The
// server's identity is an Ed25519 key, which a peer takes from the ID in the server's
// address.
//
// There are three kinds of stream:
//
//   - /twigcast/control/V, which a peer opens to the server: Request up, Update down
//   - /twigcast/link/V, which a child opens to each of its parents, the server included:
//     Pull up, Push down
//   - /twigcast/schema/1, which a peer opens to the server: one SchemaRequest of at most 8
//     KiB up, one SchemaReply down
//
// V is the version, 2 or 1. A peer asks for 2, and for 1 if the server lacks that; all of
// its links then have the same. Version 2 adds batches, deltas and a stream coder. The
// peers of each version relay only among themselves.
//
// The messages are in wire.proto, with golden frames in testdata. Package delivery gives
// the bytes of headers, parts and tickets, and package codec those of blocks. Unknown
// fields are ignored. A change that would be misread gets a new protocol ID.
//
// # Framing
//
// A frame is an unsigned LEB128 length and a protobuf message. A frame over its limit, or
// one that does not parse, ends the stream.
//
// The limits are:
//
//   - the first Request: 8 KiB
//   - Request: 1 MiB, and 1,024 queries
//   - Update: 32 MiB
//   - Pull: 4 MiB, and a ticket 2 MiB
//   - Push: the receiver's limit on one node (256 MiB by default), plus 64 MiB
//
// # Terms
//
//   - A subscription's position is the last document that it needs nothing more of; 0 is
//     before the first.
//   - A query's key is the server's canonical form of it. Queries with one key are
//     evaluated once, and share a query ID.
//   - A subscription ID is the first 8 bytes, big-endian, of the SHA-256 of the binary
//     peer ID, a zero byte, the channel, a zero byte and the key, with the lowest bit then
//     set. It is shown as 16 hex digits. Subscribed gives both IDs, so a peer needs no
//     XPath engine of its own.
//   - A ping is also the unit of time, given in Welcome.
//
// # The control stream
//
// A control stream is a session. When it ends, the server closes the connection, takes the
// peer's subscriptions out of the tree and keeps their records. The peer closes all its
// links, up and down, connects again and subscribes anew from its positions. A new session
// of the same peer replaces the old. Either side gives up after 8 pings without a frame.
//
// To each request, the server answers as follows:
//
//   - Hello, first: Welcome, or a "refusal"
//   - Subscribe: Subscribed, in order, with each query's start position and IDs, or a
//     refusal of the whole request; then an Assignment for each
//   - Unsubscribe: nothing
//   - "ack", with the positions up to which results are delivered or skipped: nothing
//   - Report: an Assignment for each subscription named, perhaps to the same parent
//   - "leave": "released". The peer serves on until its children have cancelled
//
// A Hello may have a "name" of at most 64 bytes of printable text, and any request
// "relayed_bytes". Both are only for the operator's eyes. The server times the first request
// and each empty "ack" for the peer's round trip, and places by that and by "send_rate".
//
// With "priority" in its Hello, a peer's subscriptions are evaluated and signed apart, and
// placed only with others that have it. Release 1 ignores the field.
//
// With "notify_only" or "max_fragment", a request's queries take their results in that
// form. They have other query IDs but the same subscription IDs, and are given no
// children.
//
// A query without a position starts before the newest document, or with "only_new" after
// it. A "refusal" in an Update is final, and can come at any time. A server that cannot
// serve for now just ends the stream.
//
// Welcome.cluster names whose document numbers the server uses; when it is empty, the name
// is the server's ID. A peer's positions hold on every server with that name, and it must
// send them to no other. A position may be beyond what the server has evaluated so far. A
// peer with several servers tries them in ascending order of SHA-256 of its own binary ID
// followed by the server's, and gives up on a refusal of its Hello only when all refuse.
//
// The server also sends, unasked:
//
//   - Assignment: The parent of some subscriptions. Each must get the documents up to its
//     "since" by way of the server, and the later ones from the parent. The parent may be
//     the peer itself. With Welcome.circuits, a parent can also be dialled through the
//     server as a circuit relay v2, in order to punch a hole. Results never flow over a
//     circuit, where they would cost the server as much as direct delivery
//   - Child: To a relay: serve this subscription of that peer from that subscription of
//     yours. "remove" and then "add" change the set of queries below the child, whose
//     leaves and subindex it must be given too. "peer" marks a new assignment, with an
//     empty set; "parent" 0 ends one
//   - "fetch": The parent cannot supply this document. Get everything up to it from the
//     server, without tickets
//   - Deleted: In version 2, the documents of which the peer must drop what it keeps
//   - Notice: Advice for the user, such as a namespace hint
//   - Ping: As described below. The peer answers with an "ack", even an empty one
//
// # Pings
//
// For each query the server knows "last": the latest document that had a result, or the
// latest at the time when it began to evaluate the query. A ping lists in "behind" every
// subscription whose acknowledged position is below "last", with that number. A
// subscription whose query is costly, and has not been evaluated up to the head, is listed
// with the head. A ping also has the head of each channel where that has changed since the
// session's previous ping.
//
// A subscription that has been accepted in this session, and is not listed or has reached
// the listed number, has no result up to the head. It moves its position there, and sends
// no acknowledgement. One that has not reached the number is owed a document, and times
// its parent.
//
// A ping that would say nothing, to a peer that has been idle since the last, is sent only
// every fourth interval.
//
// A relay that is owed a document which its children need answers with "busy". For one and
// a half pings, those below it who are no further than it are then listed in "held_up".
//
// # Links
//
// One link carries all of a child peer's subscriptions at one parent. The server accepts a
// link only from a peer with a session. A relay reads nothing from a link until the server
// has assigned it a child of that peer, and resets the link if that takes 3 pings.
//
// A Follow asks for one subscription's results after a position, under a fresh slot
// number. It replaces that subscription's earlier Follow on the link. Answers name the
// slot. Those for a slot that no longer stands are passed over, but their parts must still
// be unpacked, to keep the link's model in step.
//
// The answer depends on the kind of Follow:
//
//   - plain, to a relay: Each delivery in its cache that is after the position and has a
//     leaf for the query, in order, and then each new one. The request waits while the
//     relay has no such child. It ends with "refused" once the cache has dropped such a
//     delivery
//   - plain, to the server: Every result after the position, for as long as the server is
//     the parent
//   - with "until", to the server: Every result up to "until", and a Skip if the last
//     documents have none
//   - with "until" and "tickets", to the server: The same, but in place of a result that
//     the parent may hold, a Ticket. That ends the slot, and says that there is no result
//     before the ticket's document
//   - with a "ticket", to a relay: That one delivery, once the relay has reached the
//     document, or "refused". Either ends the slot
//
// In version 2, the results of small documents come as one Push with a "batch", which
// answers any number of slots. It may start before a slot's position or go beyond its
// "until", and no ticket is given in its place. A Follow may name a "base".
//
// Any other result is a delivery. That is a Push with a slot and a header, and then a Push
// for each part. Deliveries do not interleave. A relay that finds it cannot finish one
// sends "abort". The stream's flow control holds the sender back, and a sender resets a link
// on which a write has not moved for 30 pings. In version 2 a child sends "received" after
// every 32 KiB, from which its parent measures its own uplink; see package sendorder.
//
// Skip moves slots to a position without a delivery. With "dropped", the documents from
// the child's position up to that one are no longer in the log, and the user must be told.
// Only the server may send Skip and Ticket.
//
// # What a child does
//
//  1. While its position is below "since", it follows the server with "until" and
//     "tickets", takes each ticket to the parent, and asks the server again from the new
//     position. After a refusal it asks without "tickets" for a while.
//  2. Then it follows the parent.
//  3. It accepts a relay's delivery only if the signature and every digest verify, and
//     "after" ≤ position < "seq". In a batch, "seq" is that of the query's last result.
//     The server's link is authenticated and has no gaps, so there position < "seq" is
//     enough, and in version 2 a peer without children gets no signature.
//  4. It delivers, stores the position and acknowledges.
//
// On a fault it sends a Report, and follows the server until the answering Assignment:
//
//   - UNREACHABLE: no link within 5 pings, or a link broke within a ping of opening. An
//     older link is first opened again. Its "wanted" is position + 1
//   - STALLED: a document that a ping announced has not come after 3 pings of an idle
//     link, plus half a ping for each of up to 8 relays above. Its "wanted" is the ping's
//     number. Up to ten times as long does not count while the subscription is "held_up", or
//     its result is arriving at 8 KiB a second or more
//   - GAP: "after" > position, or a plain Follow is refused. Its "wanted" is "after", or
//     position + 1
//   - REPLAY: "seq" ≤ position. Its "wanted" is "seq"
//   - INVALID: anything that does not parse or verify. The link is closed. Its "wanted" is
//     position + 1
//   - ABORTED: "abort". Its "wanted" is position + 1
//
// Except after UNREACHABLE, it takes no tickets for documents up to "wanted". The server
// moves the child, unless the fault is a stall, gap or abort that a recent move of the
// child or a relay above it explains. It also excuses two aborts, and one UNREACHABLE
// soon after the relay has restarted. An UNREACHABLE with "was_linked" is withdrawn if the
// relay's session ends within 8 pings.
//
// # The schema stream
//
// A peer that would be admitted to a channel may ask for its schema, and needs no control
// stream for that. The reply has the bundle, of at most 23 MiB, or a refusal. The peer
// then ends the stream.
//
// # An example
//
// Channel "news", whose documents are large, is at document 7. A newcomer C with /a/b/c
// goes under P, which has /a/b.
//
//	C → server   Hello;  Subscribe{news, /a/b/c}
//	server → C   Welcome;  Subscribed{positions: 6};  Assignment{parent: P, since: 7}
//	server → P   Child{subscription: C's, parent: P's, peer: C, query}
//	C → server   Follow{slot 1, position 6, until 7, tickets}
//	server → C   Push{slot 1, ticket for 7}
//	C → P        Follow{slot 1, position 6, ticket}
//	P → C        Push{slot 1, header};  Push{part}
//	C → P        Follow{slot 2, position 7}
//	C → server   ack{7}
//	                                          document 8 is published
//	server → P   Push{header with both leaves};  Push{part with subindex}
//	P → C        Push{slot 2, header};  Push{part}
package wire
