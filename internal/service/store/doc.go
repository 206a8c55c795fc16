// Package store keeps the documents of each channel, in order, and the records
// that a cluster's servers share.
//
// It keeps them in a data folder or in NATS JetStream. In both, a channel is a
// sequence of frames: frame.go describes their content, and segment.go how they lie
// in a file. The documents that arrive during one sync are written together.
//
// # The layout in JetStream
//
// Each stream's description is "Twigcast layout 2", or "Twigcast layout 1" if release 1
// made it. Any other is refused. The golden file testdata/jetstream-v2.json has an example
// of every message.
//
// A channel's messages are the frames of its log. A document with an idempotency key gets
// a frame of its own, since its subject is the index of keys. A server codes a document
// only against those that it stored itself.
//
// These are the streams, with their subjects after "twigcast.":
//
//   - twigcast-log-CHANNEL (log.CHANNEL.KEY.whole, log.CHANNEL.KEY.pieces.WRITE): a
//     message for each frame
//   - twigcast-pieces (piece.STREAM.WRITE.N): the content of large documents and records,
//     from piece 0
//   - twigcast-keys (key.CHANNEL.KEY): for a day, the keys of documents that were dropped
//     or moved in
//   - twigcast-records (record.KIND.NAME): the last message of each grant, schema and
//     setting. The kind "floors" says how far retention has dropped into a channel's first
//     run. The kinds "deletions" and "replacements" are JSON of version 1
//
// In names, a byte other than a to z, a digit or "-" is "_" and two hex digits. KEY is
// the first half of the idempotency key's SHA-256 in hex, or "-". WRITE is 12 random
// bytes in hex.
//
// The names of headers start with "Twigcast-". One that would be zero or empty is left
// out.
//
//   - Seq, More: the first document's number, and how many follow it in the frame
//   - Size, Time, Total: the content's bytes, when it was stored, and the sum of the
//     channel's sizes so far
//   - Id, Message: of a frame: WRITE, and its own sequence number. Other messages, and the
//     frames of layout 1, have Write in place of both
//   - Form, Earlier: 1 for messages, 2 for a delta, 3 for lost documents, 4 for deleted
//     ones; and how many documents of its run come before it
//   - Pieces: how many there are; without it, the content is the message's body
//   - Key, Sha256: the idempotency key in base64url, and what a repeat is compared by
//   - Deleted: the record is gone
//   - Fence: 1 to end the channel's last run, or 2 before deleting it all. Such a message
//     has the subject log.CHANNEL.-.fence, and holds no document; see delete.go
//
// There are no consumers. Servers read by number from a stream's leader, and search for
// the message that holds a document. They hear of new messages on twigcast.news.>, and ask
// once a second in case that was lost. On twigcast.turn.* a server that lost a race to
// append asks a busier one to pause.
//
// The streams have no limits. The servers apply retention themselves, which spares a
// channel's newest document and an archive's channels.
//
// # What follows from NATS's limits
//
//   - A message is at most max_payload, headers included. So a document above 256 KiB,
//     compressed, is stored as pieces of that size, or smaller ones if the node's or the
//     account's limit is lower. The message that names them comes last. If a server dies
//     before that, another removes the pieces after an hour.
//   - Nats-Msg-Id finds repeats for only two minutes by default, so it is not used. Each
//     append names the number that it must follow, and so no retry is stored twice.
//   - An election starts after 4 to 9 seconds, so a call is repeated for 30 seconds. The
//     time that a request spends on a slow link does not count, and only about a second's
//     worth of bytes are on their way at once.
package store
