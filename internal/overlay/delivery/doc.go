// Package delivery turns a document's results into signed messages that relays
// can pass on but not alter. It does no I/O, and serves the server, the peers and
// the simulator alike.
//
// The server seals a document once: each query with a result is a leaf of a
// Merkle tree, and the root is signed. A delivery is a header, with the leaves of
// the receiver and of the queries below it, and then a part for each block of the
// receiver's slice. A part carries the subindex: where in that block the results
// of those other queries lie. Whoever holds a delivery can narrow it for a child.
//
// That is all of protocol 1. Protocol 2 sends a part as a delta against the receiver's
// previous result where it can (bases.go), and sends small documents in a [Batch].
//
// # The bytes
//
// Results go from the server or a relay to a child in two forms. In protocol 2, those of
// documents that are one block of size up to 16 KiB go in batches. Every other result is a
// delivery, of one query on one document. Package wire says when frames are sent. Golden
// files are in testdata.
//
// <n> is an unsigned LEB128 varint, and <bytes> is an <n> length and that many bytes.
// Blocks, selections and digests are those of package codec. A query ID is the first 16
// bytes of the SHA-256 of the query's canonical key. For a notify-only subscription the
// key is followed by a zero byte and "notify", and for one with a limit on fragments by a
// zero byte and that limit in decimal.
//
// # What the server signs
//
// Each distinct query with a result, or an error, is a leaf:
//
//   - query: its ID
//   - after: the query has no result in the documents between this position and the
//     present one
//   - digests: one for each block of the result's slice; none if it has no nodes
//   - limit: if the slice is cut into fragments, their greatest size
//   - extra: empty for a result of only nodes. Otherwise <bytes> error, which may be
//     empty, and then each atom (number, string, boolean or namespace node): <bytes> kind,
//     <bytes> prefix, <bytes> text, <n> nodes before it
//
// A leaf's count is <n> = 2 × its digests, plus 1 if <n> limit follows. Its hash is
// SHA-256 of byte 0, query, <n> after, the count, the digests, and extra. The leaves form
// a Merkle tree as in RFC 6962: an inner hash is of byte 1 and its two children, and the
// left child has the largest power of two of leaves that leaves some for the right.
//
// The server signs, with its libp2p key, "twigcast delivery 1", a zero byte, the channel,
// a zero byte, <n> seq, <n> number of leaves, and the root. It signs once for all who
// follow the channel, and afresh for one who catches up.
//
// # The header
//
// <n> seq, <bytes> signature, <n> leaves in the tree, <n> leaves listed; the listed
// leaves; and the proof.
//
// The first leaf is the receiver's, and the others are those of the queries below it. Each
// is <n> index in the tree, query, <n> seq − 1 − after, the count, the digests, and
// <bytes> extra. The first leaf leaves out its query, and its digest when there is just
// one, since the receiver can work those out.
//
// An unsigned header has an empty signature and no proof.
//
// The proof is the hash of each largest subtree that has no listed leaf, from left to
// right. A relay can make its children's proofs from its own.
//
// # Parts
//
// One part follows for each digest of the receiver's leaf: <bytes> packed block and, when
// the header lists more than one leaf, the subindex. That is <n> entries, each <n> place
// in the header's list and <bytes> selection local to this block.
//
// In protocol 1, a block of size up to 96 KiB is packed against the link's model, and both
// ends then learn it. In protocol 2 it is byte 0x20 and its plain form through the stream
// coder, unless it is a delta. A part that the receiver no longer wants must still pass
// through either.
//
// The receiver checks each block against its digest before using it. A relay cuts a
// child's block with the selection, translates the selections of the child's own subtree,
// and can send it while later parts are still coming. The subindex is not signed: the
// relay compares its cut with the child's signed digest, and aborts if they differ. So a
// false subindex delays a result, but neither leaks data nor gets an honest relay blamed.
//
// # Fragments
//
// For a leaf with a limit, the slice's blocks pass through codec.Cutter, and the digests
// are of the fragments that come out. A relay does the same with the blocks that it cuts,
// so the cutter's choices are part of the protocol. The receiver takes the fragments in
// any order. More than 16 are each packed alone, though in protocol 1 both ends learn
// them. A result that comes in a batch is cut by the receiver.
//
// # Tickets
//
// A ticket lets a newcomer get a document from its parent's cache. It is the parent's
// query ID; <bytes> header for the child, with every digest; and a subindex for each of
// the parent's parts, which includes the child's own leaf. The server makes it, the child
// hands it on, and the parent verifies it before it cuts.
//
// # Deltas
//
// A child that takes deltas puts a base in its Follow: the largest result that it keeps,
// and the document and digest of the one that it has, if any. That digest is the first 16
// bytes of the SHA-256 of the blocks' digests. From then on, the base at both ends is the
// last delivery on that slot that has blocks and is within the limit.
//
// A part may then be byte 0x21, the first 4 bytes of the base's digest, and the block as a
// delta against the base's blocks. The receiver checks what it rebuilds against the signed
// digest, so a wrong base or a false delta is caught like any other forgery. A receiver
// that has lost the base asks again without naming one.
//
// A sender finds a base only by channel, query and digest, so a delta refers to nothing
// but the child's own earlier result. A relay has the bases that it has sent or received.
// A server also makes one again from its log, so a peer that restarts, fails over or comes
// back from a relay still gets a delta.
//
// # Batches
//
// Each query with a result in the batch is one leaf. The body passes through the stream
// coder:
//
//   - head: the channel and a zero byte; <n> first document; <n> last − first; <n> leaves
//     listed
//   - each leaf: <n> slot, or 0 for a query below the receiver; query ID; <n> first result
//     − 1 − after
//   - each document with a result: <n> documents passed over; four bytes of length,
//     big-endian, and one slice in plain form, which is the union of the receiver's
//     results; <n> entries
//   - each entry: <n> = 3 × place of the leaf + form, where 0 is no nodes, 1 the slice's
//     marks, and 2 is followed by <bytes> selection; <bytes> extra
//
// The leaves of a batch of several documents form one tree. Those of a single document are
// divided, in order, among trees of 8, or of the least power of two that makes at most 64
// trees. Each tree is signed by itself, which keeps the proof of a small result short.
//
// The proof is 8 bytes of salt and <n> leaves in all trees. For each listed leaf follows
// its index less that of the leaf before and less 1, as a zigzag <n> (the first is the
// index itself), and then its hash if it is below the receiver. That hash is left out for
// a single document with trees of at most 32 leaves, since the receiver can work it out.
// Last, for each tree with a listed leaf, come <bytes> signature and the hashes of
// subtrees as in a header.
//
// Hashes are the first 16 bytes of SHA-256. The salt is drawn after the documents are
// stored, so a forger needs a second preimage and not a collision. An inner hash is of
// byte 1, the salt and its children. A leaf's is of byte 0, the salt, the query ID and <n>
// after, and for each result <n> seq, <n> = 2 × the length of extra + 1 if it has nodes,
// extra, and the digest of its own slice. A tree's signature is over "twigcast batch 2"
// and the channel, each with a zero byte, <n> first, <n> last, <n> leaves in all trees,
// <n> the tree's number from 0, the salt and the root.
//
// No digest is sent: the receiver cuts each of its results from the union, and hashes it.
// A relay does the same for a child's results before it passes them on, and refuses the
// child if they do not give the leaf's hash.
//
// # The stream coder
//
// Each direction of a link has one, whose 128 KiB window and probabilities live as long as
// the link. A message is its length, and then runs of literals and matches in turn. A
// match has one of the last three distances or a new one, and a length of at least 3. All
// of it is coded bit by bit with adaptive probabilities, as package lzstream defines.
package delivery
