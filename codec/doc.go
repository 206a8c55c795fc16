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
// memory, and [Read] opens either. docs/internals/format.md describes the bytes.
package codec
