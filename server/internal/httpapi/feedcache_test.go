package httpapi

import (
	"testing"

	"github.com/twigcast/twigcast/internal/service/store"
)

func TestFeedOfADeletedDocumentIsNotCached(t *testing.T) {
	f := newFeeds()
	documents := []documentKey{{"a", 1}, {"a", 2}, {"b", 2}}
	for i, of := range documents {
		f.remember(feedKey{byte(i)}, filteredFeed{of: of})
	}
	f.forget("a", store.Deletions{Seqs: []uint64{2}})
	f.remember(feedKey{9}, filteredFeed{of: documents[1]}) // it was being filtered meanwhile
	for _, feed := range f.cache.All() {
		if feed.of == documents[1] {
			t.Error("the deleted document's feed is cached")
		}
	}
	if f.cache.Len() != 2 {
		t.Errorf("%d feeds are cached, want the 2 others", f.cache.Len())
	}
}
