package httpapi

import (
	"runtime"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/twigcast/twigcast/internal/base/cache"
	"github.com/twigcast/twigcast/internal/service/store"
)

const feedCacheBytes = 32 << 20

// feeds is what the requests for filtered feeds share.
type feeds struct {
	turns *semaphore.Weighted // bounds the documents being filtered at once
	mu    sync.Mutex
	cache cache.Cache[feedKey, filteredFeed]
	// deleted, by channel, keeps out a feed whose document was deleted while it was filtered.
	deleted map[string]store.Deletions
}

func newFeeds() *feeds {
	return &feeds{
		turns:   semaphore.NewWeighted(int64(runtime.GOMAXPROCS(0))),
		cache:   cache.Cache[feedKey, filteredFeed]{Limit: feedCacheBytes, Policy: cache.LeastRecentlyUsed},
		deleted: map[string]store.Deletions{},
	}
}

type filteredFeed struct {
	of              documentKey
	etag, mediaType string
	notice          string // why it may not be what the reader meant
	size            int64
	gzipped         []byte // nil if that is too large to keep

	stored, checked time.Time // when its document was stored, and last seen in the log
}

func (f *feeds) cached(key feedKey) (filteredFeed, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.cache.Get(key)
}

func (f *feeds) remember(key feedKey, feed filteredFeed) {
	const overhead = 400
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.deleted[feed.of.channel].Has(feed.of.seq) {
		f.cache.Put(key, feed, int64(overhead+len(feed.notice)+len(feed.gzipped)))
	}
}

func (f *feeds) forget(channel string, deleted store.Deletions) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.deleted[channel] = deleted
	for key, feed := range f.cache.All() {
		if feed.of.channel == channel && deleted.Has(feed.of.seq) {
			f.cache.Delete(key)
		}
	}
}
