package registry

import (
	"maps"
	"slices"
	"time"

	"github.com/twigcast/twigcast/sxp"
)

// No answer rests on a document's being valid: it may be older than the schema,
// or have raced with it. Placement takes what a schema proves as a guess, which is
// checked on each document like any other guess.

// A Rewriting is what a channel's schema makes of a query.
type Rewriting struct {
	Schema *sxp.Schema // nil for none
	Placed *sxp.Query  // the query that placement goes by
	Never  string      // the notice, if it can never match
}

// Rewrite rewrites a query with a schema, which may be nil. It can take long, and
// touches no registry.
func Rewrite(schema *sxp.Schema, q *sxp.Query) Rewriting {
	if schema == nil {
		return Rewriting{Placed: q}
	}
	placed, never := schema.Rewrite(q)
	if never != "" {
		never = "it can never match a document that is valid by the channel's schema: " + never
	}
	return Rewriting{schema, placed, never}
}

func (r *Registry) setRewriting(q *Query, rewriting Rewriting) {
	ch := q.group.channel
	q.rewriting, ch.hadSchema = rewriting, ch.hadSchema || rewriting.Schema != nil
	if rewriting.Schema != ch.schema {
		ch.mixed = true
		call(r.config.SchemaStale)
	}
}

// coveredBySchemaOnly reports whether a subscription's parent may cover it only on
// valid documents.
func (sub *subscription) coveredBySchemaOnly() bool {
	return sub.query.group.channel.hadSchema && sub.parent != nil && !sxp.Covers(sub.parent.query.Query, sub.query.Query)
}

// Channels lists the channels that have a subscriber online. With onlyStale it
// lists those for which Config.SchemaStale was called.
func (r *Registry) Channels(onlyStale bool) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r.channels)), func(name string) bool { return onlyStale && !r.channels[name].mixed })
}

// StaleQueries sets a channel's schema, and returns the queries that were rewritten
// with another. The caller rewrites them, and gives the outcome to SetRewritings.
func (r *Registry) StaleQueries(channel string, schema *sxp.Schema) []*Query {
	ch := r.channels[channel]
	if ch == nil || !ch.mixed && ch.schema == schema {
		return nil
	}
	ch.schema, ch.mixed = schema, false
	return slices.DeleteFunc(slices.Collect(maps.Values(ch.queries)), func(q *Query) bool { return q.rewriting.Schema == schema })
}

// SetRewritings moves only the subscriptions whose rewritten query has changed.
func (r *Registry) SetRewritings(queries []*Query, rewritings []Rewriting, now time.Time) {
	r.now = now
	var moved []*subscription
	for i, q := range queries {
		if !q.active(q.group) {
			continue
		}
		fresh := rewritings[i]
		if fresh.Never != "" && q.rewriting.Never == "" {
			q.notify(fresh.Never)
		}
		if fresh.Placed.Key() != q.rewriting.Placed.Key() {
			moved = append(moved, q.subs...)
		}
		r.setRewriting(q, fresh)
	}
	r.unplace(moved)
	for _, sub := range moved {
		r.place(sub)
	}
}
