package registry

import "time"

// stepSize is how many subscriptions one step of a job deals with. A step then
// takes about a millisecond, which is how long a document may have to wait for it.
const stepSize = 16

// A step does the next part of a job, and reports whether that was the last.
type step func() (done bool)

// A jobQueue holds jobs that must run one after the other.
type jobQueue struct {
	steps []step
	owner *peerState // nil for jobs that concern no one peer
}

// start takes a job's first step at once, unless other jobs are ahead of it. So a
// small job is over by the time that the event which caused it returns.
func (r *Registry) start(q *jobQueue, job step) {
	if len(q.steps) > 0 {
		q.steps = append(q.steps, job)
		return
	}
	if !job() {
		q.steps, r.busy = append(q.steps, job), append(r.busy, q)
		call(r.config.JobQueued)
	}
}

func (r *Registry) startFor(p *peerState, job step) {
	p.jobs.owner = p
	r.start(&p.jobs, job)
	r.dropIfUnused(p)
}

// Step takes one step of one queued job, and reports whether more work remains.
// Peers take turns, so a large one delays a small one by little.
func (r *Registry) Step(now time.Time) (more bool) {
	if len(r.busy) == 0 {
		return false
	}
	r.now = now
	q := r.busy[0]
	r.busy = r.busy[1:]
	if q.steps[0]() {
		q.steps[0], q.steps = nil, q.steps[1:]
	}
	if len(q.steps) > 0 {
		r.busy = append(r.busy, q)
	} else if q.owner != nil {
		r.dropIfUnused(q.owner)
	}
	return len(r.busy) > 0
}

// inSteps returns a job that first lists some items, then hands them to work a
// few at a time, and then calls finish, which may be nil.
func inSteps[T any](list func() []T, work func([]T), finish func()) step {
	var items []T
	listed := false
	return func() bool {
		if !listed {
			items, listed = list(), true
		}
		n := min(stepSize, len(items))
		work(items[:n])
		if items = items[n:]; len(items) > 0 {
			return false
		}
		call(finish)
		return true
	}
}
