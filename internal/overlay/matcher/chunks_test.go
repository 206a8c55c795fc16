package matcher

import (
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/overlay/registry"
	"github.com/twigcast/twigcast/sxp"
)

func TestTheTunerFollowsTheFasterWay(t *testing.T) {
	var clock time.Time
	tuner := chunkTuner{now: func() time.Time { return clock }}
	// timesWhole gives the tuner documents of changing sizes, at some cost for each byte.
	timesWhole := func(documents int, inChunks, whole time.Duration) (n int) {
		for i := range documents {
			size, cost := worthChunking*(1+i%3), inChunks
			isWhole, done := tuner.begin(size)
			if isWhole {
				n, cost = n+1, whole
			}
			clock = clock.Add(cost * time.Duration(size))
			done()
		}
		return n
	}
	if n := timesWhole(64, 8, 10); n < 1 || n > 5 {
		t.Errorf("with chunks faster, %d of 64 documents were evaluated whole", n)
	}
	timesWhole(32, 8, 5)
	if n := timesWhole(64, 8, 5); n != 60 {
		t.Errorf("with chunks slower, %d of 64 documents were evaluated whole", n)
	}
}

func TestRewrittenQueriesHaveChunks(t *testing.T) {
	schema, err := sxp.ParseSchema([]byte(`<!ELEMENT a (b*)> <!ELEMENT b (c*)> <!ELEMENT c EMPTY>`))
	if err != nil {
		t.Fatal(err)
	}
	q, err := sxp.Parse("//c", nil)
	if err != nil {
		t.Fatal(err)
	}
	live := New(Config{Now: time.Now}).NewLive(&registry.Group{}, 0)
	live.index.insertAll([]*registry.Query{{Query: q}})
	live.rebuildIndex(schema)
	if prefix := live.index.sqit.Chunks()[0].Prefix.String(); prefix != "/a/b/c" || live.index.tuner == nil {
		t.Errorf("the first chunk is %q", prefix)
	}
}
