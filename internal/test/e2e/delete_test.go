//go:build unix

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/internal/cli/clitest"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/backup"
	"github.com/twigcast/twigcast/internal/test/natstest"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// leaked does not compress, so the log has it as it is.
const leaked = "q7Zk2Xw9Lp4Vb8Nc1Ty6"

var wrongDocument = "<a><b><c><d>" + leaked + "</d></c></b></a>"

func (w *world) command(args ...string) clitest.Outcome {
	return clitest.Run("", append(args, "--data", w.config.Data)...)
}

func (w *world) deleteDocument(seq uint64) {
	w.Helper()
	check(w, w.client().Call(w.Context(), http.MethodDelete, fmt.Sprint("/v1/channels/default/documents/", seq), nil, nil))
}

// hasLeaked reports whether any file in some folders has the text.
func hasLeaked(folders ...string) (found bool) {
	for _, folder := range folders {
		_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error {
			data, _ := os.ReadFile(path)
			found = found || bytes.Contains(data, []byte(leaked))
			return nil
		})
	}
	return found
}

// onBothStores gives a test a server to delete on, one to read from, and the folders
// that hold their files. With JetStream the two servers differ.
func onBothStores(t *testing.T, test func(t *testing.T, deleting, reading *world, folders []string)) {
	t.Parallel()
	t.Run("in a folder", func(t *testing.T) {
		t.Parallel()
		w := newWorld(t, server.Config{})
		test(t, w, w, []string{w.config.Data})
	})
	t.Run("in JetStream", func(t *testing.T) {
		t.Parallel()
		node := natstest.Start(t, "")
		a, b := newWorld(t, server.Config{JetStream: on(node.URL)}), newWorld(t, server.Config{JetStream: on(node.URL)})
		test(t, a, b, []string{a.config.Data, b.config.Data, node.Folder()})
	})
}

func (w *world) restoredCopy() *world {
	var file bytes.Buffer
	folder := filepath.Join(w.TempDir(), "restored")
	check(w, w.client().Call(w.Context(), http.MethodGet, "/v1/backup", nil, &file))
	if losses := backup.Losses(file.Bytes()); losses != nil {
		w.Errorf("the backup takes a deletion for a loss: %q", losses)
	}
	check(w, backup.Restore(&file, folder))
	return newWorld(w.TB, server.Config{Data: folder})
}

func (w *world) expectNext(seq uint64) {
	w.Helper()
	if got := w.publish(numbered(int(seq))); got != seq {
		w.Fatalf("the next document is number %d, want %d", got, seq)
	}
}

func (s *subscriber) expectMissed(from, to uint64) {
	s.t.Helper()
	s.awaitNotice(fmt.Sprintf("missed documents %d to %d", from, to))
}

func TestDeletedDocumentIsGoneForEveryReader(t *testing.T) {
	onBothStores(t, func(t *testing.T, a, b *world, folders []string) {
		// This subscriber keeps the server's evaluated batches in its cache.
		early := b.join(peer.Config{}, 1, "/a/b")
		b.publish(numbered(1), numbered(2), wrongDocument)
		early.expect("1:1", "2:2", "3:"+leaked)
		wantIn(t, get(t, b.feed("//b[c]")).text(), leaked)
		if !hasLeaked(folders...) {
			t.Fatal("the search does not find the document while it is there")
		}

		a.command("documents", "delete", "3").Want(t, 0, "")
		if hasLeaked(folders...) {
			t.Error("the document is still on the disk")
		}
		wantIn(t, get(t, b.feed("//b[c]")).text(), "<d>2</d>")
		wantIn(t, b.command("documents", "get", "latest").Out, "<d>2</d>")
		b.command("documents", "get", "3").Want(t, 1, "", `document 3 of channel "default" was deleted`)
		get(t, b.URL()+"/v1/channels/default/documents/3/query?xpath=//d", "Authorization", "Bearer "+b.token()).expectRefusal(http.StatusNotFound, "was deleted")
		if listed := b.command("documents", "--json").Out; strings.Count(listed, `"seq"`) != 2 || b.status().Channels[0].Documents != 2 {
			t.Errorf("the documents are %s", listed)
		}

		late, newcomer := b.join(peer.Config{}, 1, "/a/b"), b.join(peer.Config{}, peer.Latest, "/a/b")
		stream := get(t, b.events("/a/b")+"&from=1")
		restored := b.restoredCopy()
		a.expectNext(4)
		early.expect("1:1", "2:2", "3:"+leaked, "4:4")
		late.expect("1:1", "2:2", "4:4")
		late.expectMissed(3, 3)
		newcomer.expect("2:2", "4:4")
		stream.expect("0", "1 1", "2 2", "notice missed documents 3 to 3", "4 4")

		if restored.expectNext(4); hasLeaked(restored.config.Data) {
			t.Error("the backup has the document")
		}
	})
}

func TestChangesAndDeltasStayRightAcrossADeletion(t *testing.T) {
	onBothStores(t, func(t *testing.T, a, b *world, _ []string) {
		feed, data := newSnapshotFeed(), t.TempDir()
		relay := b.join(relaying, peer.New, "/a/b")
		child := b.join(peer.Config{Data: data}, peer.New, "/a/b/c")
		b.awaitParent(child.ID(), relay.ID())
		b.publish(feed.next())
		child.expect(feed.results...)

		out := map[string]string{"got it": t.TempDir(), "was away": t.TempDir()}
		follow := func(name string) *subscriber {
			return b.join(peer.Config{Changes: true, Out: out[name], Format: "text"}, 1, "//c[starts-with(., 'version')]")
		}
		follow("got it")
		away := follow("was away")
		b.awaitAcks(1)
		check(t, away.Close())
		b.publish(feed.next())
		b.awaitAcks(2)
		bases := func() int { return len(must(filepath.Glob(filepath.Join(data, "bases", "*")))) }
		eventually(t, "the child has stored a base", func() bool { return bases() == 1 })

		a.deleteDocument(2)
		eventually(t, "the child has dropped its base", func() bool { return bases() == 0 })
		feed.records[200] = "corrected"
		b.publish(feed.next())
		child.expect(feed.results...)
		follow("was away").expectMissed(2, 2)
		b.awaitAcks(3)
		for name, want := range map[string][]string{"got it": {"added\tversion 3", "removed\tversion 2"}, "was away": {"added\tversion 3"}} {
			files := must(filepath.Glob(filepath.Join(out[name], "*", "*3.txt")))
			if got := slices.Sorted(strings.SplitSeq(strings.TrimSpace(string(must(os.ReadFile(files[0])))), "\n")); !slices.Equal(got, want) {
				t.Errorf("the subscriber that %s has the changes %q, want %q", name, got, want)
			}
		}
		if reports := b.status().Reports; len(reports) > 0 {
			t.Errorf("peers complained of their relays: %+v", reports)
		}
	})
}

func TestRelayDropsADeletedDocument(t *testing.T) {
	t.Parallel()
	for name, document := range map[string]string{"small": wrongDocument, "large": "<a><b><c>" + noise(600_000) + "</c></b></a>"} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, server.Config{})
			w.join(relaying, peer.New, "/a/b")
			r := newRogue(w)
			parent := r.subscribe("/a/b", 0)
			if parent.ID == r.server.ID {
				t.Fatal("the child has no relay")
			}
			// firstHeld asks the relay for all that it has.
			firstHeld := func() uint64 {
				span, _ := r.receive(r.follow(parent, r.id), new(wire.Newest.NewCoding(nil))).Span(r.query)
				return span.Last
			}
			if w.publish(document); firstHeld() != 1 {
				t.Fatal("the relay does not serve the document while it is there")
			}
			w.deleteDocument(1)
			w.publish(numbered(2))
			eventually(t, "the relay has dropped the document", func() bool { return firstHeld() == 2 })
		})
	}
}

func TestDeletedChannel(t *testing.T) {
	onBothStores(t, func(t *testing.T, a, b *world, folders []string) {
		watched, data := t.TempDir(), t.TempDir()
		a.setSchema(numberedDTD)
		a.command("channels", "set", channel, "--retain-count", "100")
		publisher := a.grant(access.Grant{Kind: access.Publisher, Channels: []string{channel}})
		a.command("source", "add", watched)
		must(a.Publish(t.Context(), "other", "", strings.NewReader(numbered(1))))
		a.publish(numbered(1))
		connected, away := b.join(peer.Config{}, 1, "/a/b"), b.join(peer.Config{Data: data}, 1, "/a/b")
		b.awaitAcks(1)
		check(t, away.Close())
		a.publish(strings.Replace(numbered(2), "2", leaked, 1), numbered(3))
		b.awaitAcks(3)
		if len(a.status().Sources) != 1 || !hasLeaked(folders...) {
			t.Fatal("the channel has no source, or the search does not find its document")
		}

		a.command("channels", "delete", channel).Want(t, 0, "")
		eventually(t, "the documents have left the disk", func() bool { return !hasLeaked(folders...) })
		connected.awaitNotice(`channel "default" was deleted`)
		get(t, b.feed("//b[c]")).expectRefusal(http.StatusNotFound, "has no document")
		b.command("channels", "set", channel).Want(t, 0, "age: as the server\ncount: as the server\nbytes: as the server\n", "check its name")
		wantIn(t, b.command("channels").Out, "0 B (all deleted)")
		a.command("channels", "delete", channel).Want(t, 1, "", `there is no channel "default"`)
		if sources := a.status().Sources; len(sources) > 0 {
			t.Errorf("the sources are %+v", sources)
		}

		restored := a.restoredCopy()
		var metrics strings.Builder
		check(t, restored.client().Call(t.Context(), http.MethodGet, "/metrics", nil, &metrics))
		if channels := restored.status().Channels; len(channels) != 1 || channels[0].Name != "other" || strings.Contains(metrics.String(), `channel="default"`) {
			t.Errorf("the channels are %+v, and the metrics\n%s", channels, &metrics)
		}
		restored.expectNext(4)

		// The grant still holds, and the schema no longer does.
		client := must(api.Remote(b.URL(), publisher.Secret, nil))
		defer client.Close()
		must(client.Publish(t.Context(), channel, "", strings.NewReader("<a><b>anew</b><unknown/></a>")))
		connected.expect("1:1", "2:"+leaked, "3:3", "4:anew")
		away = b.join(peer.Config{Data: data}, 1, "/a/b")
		away.expect("4:anew")
		away.expectMissed(2, 3)
	})
}

func TestDeletionsOutliveRestartAndMigration(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	must(w.Publish(t.Context(), "gone", "", strings.NewReader(numbered(1))))
	w.publish(numbered(1), wrongDocument, numbered(3))
	w.deleteDocument(3)
	w.command("channels", "delete", "gone").Want(t, 0, "")
	check(t, w.Close())
	wantIn(t, w.command("check").Out, "channels: 1, intact documents: 2")

	node := natstest.Start(t, "")
	if moved := must(server.Migrate(t.Context(), w.config.Data, on(node.URL))); len(moved) != 1 || moved[0].Documents != 2 {
		t.Errorf("moved %+v", moved)
	}
	w.config.JetStream = on(node.URL)
	w.start()
	other := newWorld(t, server.Config{JetStream: on(node.URL)})
	other.expectNext(4)
	if seq := must(other.Publish(t.Context(), "gone", "", strings.NewReader(numbered(2)))); seq != 2 {
		t.Errorf("the deleted channel goes on with document %d", seq)
	}
	// The migrated folder still has its own copy of the log.
	other.deleteDocument(2)
	eventually(t, "the document has left every disk", func() bool { return !hasLeaked(w.config.Data, node.Folder()) })
	w.join(peer.Config{}, 1, "/a/b").expect("1:1", "4:4")
}

func TestFragmentOfTheNewestRemainingDocumentCanBeReplaced(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{MaxFragment: 8000})
	w.publish(newSnapshotFeed().next(), wrongDocument)
	w.deleteDocument(2)
	const fragments = "/v1/channels/default/documents/1/fragments"
	var list []api.Fragment
	check(t, w.client().Call(t.Context(), http.MethodGet, fragments, nil, &list))
	var xml strings.Builder
	check(t, w.client().Call(t.Context(), http.MethodGet, fragments+"/"+list[0].Label, nil, &xml))
	if seq, err := w.client().Replace(t.Context(), fragments+"/"+list[0].Label, "", strings.NewReader(xml.String())); seq != 3 {
		t.Errorf("got document %d, %v", seq, err)
	}
}

func TestWhatCannotBeDeleted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{})
	const fragment = "archive.shop.0123456789abcdef"
	w.publishNumbered(1, 2)
	must(w.Publish(t.Context(), fragment, "", strings.NewReader("<batch/>")))
	w.deleteDocument(1)
	check(t, w.SetSources(server.Source{Channel: channel, URL: t.TempDir()}))
	for args, want := range map[string]string{
		"documents delete 1":                       `document 1 of channel "default" was deleted`,
		"documents delete 0":                       `channel "default" has no document 0`,
		"documents delete 3":                       `channel "default" has no document 3`,
		"documents delete 1 --channel none":        `there is no channel "none"`,
		"documents delete 1 --channel " + fragment: "fragment of an archive",
		"channels delete none":                     `there is no channel "none"`,
		"channels delete a*b":                      "channel",
		"channels delete default":                  "comes from a server's flags",
	} {
		w.command(strings.Fields(args)...).Want(t, 1, "", want)
	}
	w.command("documents", "delete", "latest").Want(t, 2, "", "by its number")
	for _, kind := range []access.Grant{{Kind: access.Publisher}, {Kind: access.Invitation}} {
		client := must(api.Remote(w.URL(), w.grant(kind).Secret, nil))
		defer client.Close()
		for _, path := range []string{"/v1/channels/default", "/v1/channels/default/documents/2"} {
			err := client.Call(t.Context(), http.MethodDelete, path, nil, nil)
			if e, ok := errors.AsType[*api.Error](err); !ok || e.Status != http.StatusUnauthorized || !strings.Contains(e.Message, "admin token") {
				t.Errorf("a %s deleting %s gets %v", kind.Kind, path, err)
			}
		}
	}
	wantIn(t, w.command("documents", "get", "2").Out, "<d>2</d>")
}
