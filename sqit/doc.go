// Package sqit evaluates many queries together on a compressed document.
//
// An [Index] merges the queries' SXPs on their common prefixes. Each of its
// nodes covers all that hangs below it, so a child is tried only within its
// parent's results, and a whole subtree is skipped when there are none. A [Tree]
// orders queries by the full covers relation, which is what relaying needs.
//
// Evaluation works on sets and not node by node. A set is some runs of ordinals
// for each path, so a step without predicates costs a comparison for each path,
// however many nodes it selects. A predicate is decided once for each path, for
// all the queries that share it, and opens only the columns that it reads.
// Queries that do not fit an SXP are evaluated one by one, and only when a
// pattern that covers them has matched.
//
// The cost of a large document follows the distinct steps and predicates. That of
// a small one follows its paths and the queries that could match it, and not their
// number: the index keeps the paths of earlier documents, within a bound on memory,
// with the runs of steps that end at each. So keep one Index for a whole feed.
package sqit
