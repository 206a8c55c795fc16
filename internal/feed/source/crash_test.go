package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/service/store"
)

// A fuse fails every write from some point on, as a kill would. There are two
// points for each write: before it, and after it but before its answer.
type fuse struct {
	store.Records
	points int
}

var errKilled = errors.New("killed")

func (f *fuse) write(write func() (uint64, error)) (uint64, error) {
	if f.points--; f.points < 0 {
		return 0, errKilled
	}
	n, err := write()
	if f.points--; f.points < 0 {
		return 0, errKilled
	}
	return n, err
}

func (f *fuse) Put(ctx context.Context, kind, name string, value []byte, revision uint64) (uint64, error) {
	return f.write(func() (uint64, error) { return f.Records.Put(ctx, kind, name, value, revision) })
}

// killedPoll reports whether the poll reached the point.
func (r *rig) killedPoll(s Source, point int) bool {
	whole := r.Options
	defer func() { r.Options = whole }()
	f := &fuse{whole.Records, point}
	r.Records = f
	r.Publish = func(ctx context.Context, channel, key string, document io.Reader) (uint64, error) {
		return f.write(func() (uint64, error) { return whole.Publish(ctx, channel, key, document) })
	}
	return errors.Is(r.worker(s).poll(r.Context()), errKilled)
}

func TestAKillAtAnyPointRepeatsAndSkipsNothing(t *testing.T) {
	type pages = map[string]string
	a := func(n int) string { return fmt.Sprintf("<a>%d</a>", n) }
	linked := pages{"/1": a(1), "/2": a(2), "/3": a(3), "/4": a(4)}
	for name, c := range map[string]struct {
		source                Source
		before, during, after pages
		want                  [][]string // any of these
	}{
		"unchanged": {Source{}, pages{"/feed": a(1)}, pages{"/feed": a(2)}, nil, [][]string{{a(1), a(2)}}},
		"changed":   {Source{}, pages{"/feed": a(1)}, pages{"/feed": a(2)}, pages{"/feed": a(3)}, [][]string{{a(1), a(3)}, {a(1), a(2), a(3)}}},
		"back":      {Source{}, pages{"/feed": a(1)}, pages{"/feed": a(2)}, pages{"/feed": a(1)}, [][]string{{a(1)}, {a(1), a(2), a(1)}}},
		"split": {Source{Split: true}, pages{"/feed": a(1)}, pages{"/feed": a(1) + a(2) + a(3)}, pages{"/feed": a(2) + a(3) + a(4)},
			[][]string{{a(1), a(2), a(3), a(4)}}},
		"follow": {Source{Follow: "//l"}, pages{"/feed": "<i><l>1</l></i>"}, pages{"/feed": "<i><l>1</l><l>2</l><l>3</l></i>"},
			pages{"/feed": "<i><l>2</l><l>3</l><l>4</l></i>"}, [][]string{{a(1), a(2), a(3), a(4)}}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c.source.URL = feedURL
			for point, killed := 0, true; killed; point++ {
				// The restart is killed too, at a point that moves at another pace.
				r := newRig(t)
				maps.Copy(r.pages, linked)
				maps.Copy(r.pages, c.before)
				r.expect(r.worker(c.source), "", a(1))
				maps.Copy(r.pages, c.during)
				killed = r.killedPoll(c.source, point)
				maps.Copy(r.pages, c.after)
				r.killedPoll(c.source, point*3%8)
				check(t, r.worker(c.source).poll(t.Context()))
				r.expect(r.worker(c.source), "")
				if got := r.published(); !slices.ContainsFunc(c.want, func(want []string) bool { return slices.Equal(got, want) }) || !killed && point < 6 {
					t.Fatalf("killed at point %d: published %q", point, got)
				}
			}
		})
	}
}

func TestARestartAfterTheLogHasForgottenTheKeys(t *testing.T) {
	for point := 2; point <= 3; point++ { // before and after publishing
		r, s := newRig(t), Source{URL: feedURL}
		r.pages["/feed"] = "<a/>"
		r.killedPoll(s, point)
		w := r.worker(s)
		h, err := loadHistory(t.Context(), r.Records, w.status.ID)
		check(t, err)
		it := h.get(pageItem + "0")
		it.Pending.Time = it.Pending.Time.Add(-2 * store.KeyLifetime)
		h.set(pageItem+"0", it)
		check(t, errors.Join(h.save(t.Context()), r.Log.Trim(t.Context(), "c", store.Retention{}, time.Now().Add(2*store.KeyLifetime))))
		if check(t, w.poll(t.Context())); len(r.published()) != 1 {
			t.Errorf("killed at point %d: published %q", point, r.published())
		}
	}
}

func TestAServerThatHasLostASourcePublishesNothingTwice(t *testing.T) {
	r, s := newRig(t), Source{URL: feedURL}
	old, successor := r.worker(s), r.worker(s)
	r.pages["/feed"] = "<a>1</a>"
	r.expect(old, "", "<a>1</a>")
	r.pages["/feed"] = "<a>2</a>"
	r.expect(successor, "", "<a>2</a>")
	r.expect(old, "changed meanwhile")
	r.expect(old, "")
}
