// Package sxp turns XPath into SXPs, the tree patterns of Zhou, He, Ng and
// Wang's "Efficient Multi-Query Evaluation over Compressed XML Data in a
// Distributed Environment", and proves which queries cover which.
//
// [Parse] accepts all of XPath 1.0. Where it can, it rewrites the query into
// patterns that select exactly the same nodes; many such queries are evaluated
// together. Any other query is evaluated alone, and its patterns select a
// superset, which is enough to prove that another query covers it.
//
// [Covers] and [Answerable] are sound but not complete: true is a proof, and
// false means that none was found.
//
// A [Schema] rewrites queries for the documents that are valid by it, and finds
// those that can never match.
package sxp
