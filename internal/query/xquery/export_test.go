package xquery

// Unoptimized returns a query that is evaluated just as it is written.
func Unoptimized(q *Query) *Query {
	plain := q.Clone()
	plain.once.Do(func() {
		plain.program = &program{body: plain.Body, functions: make([]compiledFunction, q.functions)}
		plain.program.link()
	})
	return plain
}

// Spent returns the work done so far.
func (ev *Evaluator) Spent() int64 { return ev.spent }

// InMemory returns how many of the collections' documents are in memory.
func (ev *Evaluator) InMemory() int { return ev.recent.Len() + ev.reread.Len() }

// KeepRecent sets how many bytes of documents stay after their first reading.
func (ev *Evaluator) KeepRecent(bytes int64) { ev.recent.Limit = bytes }
