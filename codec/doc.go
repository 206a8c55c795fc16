// Package codec turns XML into a compressed form that can be queried and cut
// without being turned back.
//
// A [Document] is a run of [Block] values. Each block keeps structure and values
// apart: a stream of path codes, and a column of values for each name, which is
// unpacked only when something reads it. A [Ranking] orders the paths by their
// exact intervals, so that matching a path compares integers. A [Selection] is a
// set of nodes, and [Block.Cut] makes a block of just those.
//
// A [Cutter] makes blocks of a bounded size, which are fragments. A file of those
// has a [Directory], so that a reader can pass over the ones that it does not need.
//
// [Block.Diff] codes a block against an earlier version, and [Patch] undoes that.
//
// [Compress] and [Decompress] convert between XML and .twc files in bounded
// memory, and [Read] opens either. The rest of this comment describes the bytes.
//
// # The .twc format
//
// A document is a run of blocks of about 4 MiB of XML each. A block stands alone: it has
// its own path table and starts by repeating the ancestors that are still open. Blocks end
// between records where they can. A fragment is a block that was cut to a size, and may
// also end between attributes or within a value. A slice is made of blocks of the same
// kind, with its results marked.
//
// A path is a distinct route from the root to a node: kinds, namespaces, prefixes and
// names. Every node is one path code, in document order. The path fixes the depth, so
// there are no end tags. Attributes and namespace declarations follow their element in
// written order.
//
// Below, <n> is an unsigned LEB128 varint, and <text> is UTF-8 ended by a zero byte. The
// words after either say what it holds. A signed number is zigzag coded.
//
// Version 2 adds lists of numbers and fragments that share a dictionary to version 1. A
// file has version 2 only if it uses them, which it does where they save much; in a file
// that is not cut, the first block settles that. The flag --twc1 keeps to version 1, which
// release 1 reads, and converts a file back. Golden files are in testdata.
//
// # Intervals
//
// Intervals are not stored, because they follow from the path table and its counts. Tags
// are taken in order of first use. With m tags, probabilities are cut to one decimal more
// than m has digits, and kept above 0 and below 1. Equations 2 to 4 of Zhou et al. then
// give each path an exact interval, which twigcast inspect --intervals prints. Ranking the
// paths needs no digits: two intervals compare as their tags do, read from the last step
// back.
//
// # File
//
// A file is:
//
//   - 5 bytes: 89 54 57 43 in hex, and the version
//   - 4 + length + 4 bytes, repeated: a length, a packed block, and the CRC-32 (IEEE) of
//     all the file so far but the earlier checksums; numbers are little-endian
//   - 4 + 4 bytes: a length of 0 and its checksum, which end the file
//
// # Directory
//
// A file of several fragments has one more frame, the first. In version 1 it is the method
// byte 4 and these parts. In version 2 it is the byte 12, the parts as one Zstandard
// section, and zeros up to an eighth of their raw size.
//
//   - cut: <n> the size limit; <n> kind of header: 0 paths, 1 prefix, 2 prefix and level
//   - tag structure: <n> paths; each but the root, as in a head but depth first; then for
//     each, <n> nodes, <n> their size and <n> runs of neighbours
//   - headers: <n> of them, one for each further frame
//   - roles, in version 2: an <n> for each fragment: 1 if it joins the dictionary, 2 if it
//     replaces it, else 0
//
// A header has:
//
//   - counts: <n> size; <n> subtrees
//   - place, but in the first: <n> path of the innermost repeated node; <n> least depth of
//     its own nodes − 1; for each repeated node below the root, <n> fragments between this
//     and the one where it began
//   - paths: <n> entries, each <n> gap from the one before. Kind 0: a run of paths that it
//     has nodes of, with <n> length − 1, and the gap counts from the run's end. Kind 1:
//     the path of a subtree's root. Kind 2: that, and <n> the greatest height
//   - summary: <n> paths, each <n> gap; if there are any, <n> bytes − 1 and the bytes
//
// The summary is a Bloom filter of every value at those paths that is not up to 256 bytes
// of white space. A value's hash h starts as its 64-bit FNV-1a. Five times, h becomes (h
// xor h ≫ 32) × 0x9e3779b97f4a7c15, and bit (h ≫ 32) mod the number of bits is set, low
// bit first.
//
// In version 2 a fragment's frame may be a delta, unless its role is 2. Its base is the
// dictionary: the fragments before it with role 1 or 2, from the last of role 2 on. That
// is at most 8 fragments, of 512 KiB in all.
//
// # Packed block
//
// A method byte, then sections to the end. A section is <n> raw size, <n> coded size, and
// the coded bytes.
//
// The method says how each section is coded:
//
//   - 1: a Zstandard frame without its magic number
//   - 2: context mixing, as defined by codec/internal/entropy/predictor.go (--level best)
//   - 3: as 1, with a model as raw dictionary; two bytes after the method name the model
//   - 9, 10: as 1 and 2, and columns may be lists (version 2)
//
// A block's size is its value bytes plus 8 a node. Up to 96 KiB it is small, and has one
// section. A larger one has the head, the lexicon (which may be empty), and sections of
// columns. A reader decodes the head, and the other sections when it needs a value in
// them.
//
// A model is the last 128 KiB of the raw sections of the small blocks sent so far on a
// link. Its name is the low 16 bits of its CRC-32. Both ends derive it, so it is never
// sent, and it holds nothing that the receiver has not been given.
//
// # Head
//
// A block starts with its head, whose parts are:
//
//   - counts: <n> nodes, <n> value bytes, <n> paths
//   - place: <n> block number; <n> nodes of the last branch that go on in later blocks;
//     <n> repeated ancestors, and for each the <n> number of the block where it began. The
//     last of either may be a leaf, whose value is then its pieces joined
//   - paths: each but the root, in order of first use
//   - structure: the automaton that yields the path codes
//   - marks: a selection: the results, in a slice
//   - small block: its columns, one a group
//   - large block: for each group's pieces, <n> paths of the group that remain after it;
//     then for each section, <n> columns in it
//
// A path is a flags byte, <n> parent, the namespace if flagged, and <text> local name for
// the kinds that have one.
//
//   - bits 0 to 2: kind: 1 element, 2 attribute, 3 text, 4 comment, 5 processing
//     instruction, 6 namespace declaration, 7 XML declaration or DOCTYPE
//   - 8: an attribute of type ID
//   - 16: the parent is a path code; otherwise it is that many steps up from the previous
//     path
//   - 32: <text> prefix and <text> namespace follow
//   - 64: <n> follows: the index of an earlier such pair. With neither 32 nor 64, an
//     element has its parent's pair, and other nodes have none
//
// The automaton has a state for each path. A text path whose values are all white space of
// at most 256 bytes is folded: it has a state for each value and predecessor, and no
// column. It is written as <n> blank values, each a <text>; then for each path, its state
// and the folded states below it, breadth first. A state is <n> successors, each <n> = 2 ×
// zigzag(its path − the listing path) + 1 if folded, and then <n> blank index if folded.
// Last come <n> bytes of choices: an <n> for each step out of a state that has several
// successors. The run starts in the root's state.
//
// A selection is <n> paths, each <n> = 3 × paths skipped + form. Form 0 is all the path's
// nodes. Form 1 is <n> runs, each <n> gap and <n> length − 1. Form 2 is a bitmap, low bit
// first.
//
// # Columns
//
// A group is the unfolded leaf paths with the same kind, local name and parent's local
// name, in order of first use. Its values are those of its paths, one path after the
// other. A column starts with <n> form, plus 4 if dictionary codes come first; then its
// entries.
//
//   - codes: an <n> a value: 0 a new entry, 1 the same as the value before, 2 the entry
//     after that one, or 3 + an entry's index
//   - form 0, plain: a <text> an entry
//   - form 1, numbers: each entry's first 18 digits are one integer, and the rest a
//     pattern with byte 1 for each such digit. The patterns, as codes and plain entries;
//     <n> base; <n> step; for each entry <n> = (integer − base) / step
//   - form 2, deltas: as form 1, with signed differences between neighbours
//   - form 3, words: <n> words and a class byte each; <n> bytes of members. Classes below
//     128 take no member byte, class 255 takes three (little-endian), the rest one. The
//     empty word ends an entry
//   - form 8, lists: a <text> an entry, with byte 1 in place of each number and byte 2
//     before one that stays as text; then three runs, each <n> bytes: the lanes, the
//     differences, and the bytes of long ones
//
// Where patterns end in a point and digits, integers are scaled to the most decimals in
// the column, unless that could exceed 18 digits.
//
// The numbers of a list, such as a polygon, take turns among 1 to 4 lanes. An entry's
// lanes are <n> lanes − 1, and for each, <n> the most decimals and <n> the fewest. A
// number is scaled to the most, and is spelled without final zeros down to the fewest. It
// is stored as the signed difference from the last in its lane, through all entries: one
// byte below 248, or else 247 + its length, with its bytes little-endian in the third run.
//
// The lexicon is <n> words in byte order; a class byte for each; a byte for each, the
// length shared with the word before; and each one's remaining <text>. A member is a
// word's index within its class.
//
// # Delta
//
// A delta gives a block from a base, the blocks of an earlier version. It does not name
// the base, and has no checksum.
//
//   - first byte: 16 × the delta's version, which is 1, plus the flags below. With flag 4
//     the root is marked
//   - window, with flag 1: <n> blocks − 1, and for each <n> blocks of the base skipped. At
//     most 16 blocks, and 16 MiB besides the first. Without the flag, the whole base
//   - place, with flag 2: as in a head. Without the flag, that of the window's first block
//   - bulk, with flag 8: <n> bytes; in them <n> raw size and a Zstandard frame. That holds
//     a lexicon; <n> columns; for each, <n> gap between symbols and <n> values − 1; and
//     the columns
//   - the rest: arithmetic coding, as defined by codec/internal/delta
//
// The window's nodes and then the block's form one sequence. A node's symbol is twice its
// path, plus 1 if it is marked. The coded part first gives the new paths, as in a head. It
// then alternates between a run of nodes that are copied from a cursor, and an event: a
// changed value, a jump of the cursor to any earlier node, or the end. Its contexts are
// the symbols, so a change that every record has costs almost nothing.
//
// A changed value is one of these:
//
//   - what the same old value last became (for a time that many records share)
//   - the old or a recent value, with a difference for each number or time of day in it
//     (for counters, measurements, ids and timestamps)
//   - a recent new value, or that of any earlier node of its symbol (for enumerations and
//     references)
//   - literals, and matches in the old value or any earlier one (for edited text)
//   - the next of its column in the bulk (for large amounts of new text)
//
// An unchanged block takes at most 4 bytes. The writer looks for the window among the 64
// blocks or 40 MiB nearest to the block's own number.
//
// # Plain form
//
// Where a stream of blocks is compressed as a whole, each is <n> length of its layout, the
// layout, and its values as <text>, path by path. The layout is the head's counts with 0
// value bytes, its place and its paths; for each node after the root, signed, its path
// code less the previous node's less 1; and the marks.
//
// # Digest
//
// Signatures cover a block's digest, which does not depend on packing. It is the SHA-256
// of the head's counts, place, paths and marks; every path code, and then every value's
// end offset, as 32-bit little-endian numbers; and the values in document order. Cutting a
// slice from a slice gives the same digest as cutting it from the document.
package codec
