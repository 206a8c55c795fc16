package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// shop has a few books, many long reviews, and one text of 60 kB.
func shop(price int) string {
	var b strings.Builder
	b.WriteString("<shop><books>")
	for i := range 200 {
		fmt.Fprintf(&b, `<book id="b%d"><price>%d</price></book>`, i, price+i)
	}
	b.WriteString("</books><reviews>")
	for i := range 300 {
		fmt.Fprintf(&b, `<review of="b%d">%s</review>`, i, strings.Repeat("a fine read & more. ", 40+i%7))
	}
	b.WriteString("</reviews><terms>" + strings.Repeat("é ", 20_000) + "</terms></shop>")
	return strings.ReplaceAll(b.String(), "&", "&amp;")
}

func TestSmallDeviceGetsWhatAnyPeerGets(t *testing.T) {
	t.Parallel()
	for _, stored := range []int{0, 5000} {
		// Without pings a slow relay is not reported, and one that forgets a child is not replaced.
		w := newWorld(t, server.Config{MaxFragment: stored, Ping: time.Hour})
		relay := w.join(peer.Config{MaxChildren: 8}, peer.New, "/shop")
		queries := []string{"/shop", "//review[@of='b7']|/shop/terms", "/shop/books/book/price"}
		outs := [2]string{t.TempDir(), t.TempDir()}
		var peers [2]*subscriber
		var ids [2][]string
		join := func(i int, config peer.Config) {
			config.Out, config.Format = outs[i], "jsonl"
			peers[i] = w.startPeer(config)
			ids[i] = peers[i].subscribe(1, queries...)
		}
		w.publish(shop(1)) // which the others fetch by ticket or from the server
		eventually(t, "the relay has it", func() bool { return len(relay.got()) == 1 })
		join(0, peer.Config{MaxFragment: 2000, MaxChildren: 8})
		join(1, peer.Config{})
		for _, sub := range w.status().Subscriptions {
			if sub.Peer == peers[0].ID() && sub.Parent != relay.ID() || sub.Parent == peers[0].ID() {
				t.Errorf("%s of %s is under %s", sub.XPath, sub.Peer, sub.Parent)
			}
		}
		w.publish(shop(2))
		for q := range queries {
			var got [2][]string
			for i := range got {
				var files []string
				eventually(t, "both files are written", func() bool {
					files = must(filepath.Glob(filepath.Join(outs[i], ids[i][q], "*.jsonl")))
					return len(files) == 2
				})
				for _, file := range files {
					got[i] = append(got[i], filepath.Base(file), string(must(os.ReadFile(file))))
				}
			}
			if !slices.Equal(got[0], got[1]) {
				t.Errorf("%s gives the small device %.200q, and the other peer %.200q", queries[q], got[0], got[1])
			}
		}
		if st := w.status(); len(st.Reports) > 0 {
			t.Errorf("relays were reported: %v", st.Reports)
		}
	}
}

func TestNotifyOnlyStopsAtTheAnswer(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{MaxFragment: 2000})
	watcher := w.join(peer.Config{NotifyOnly: true, Handle: func(_ context.Context, r peer.Result) error {
		if r.Slice != nil {
			t.Error("a notice came with a slice")
		}
		return nil
	}}, peer.New, "/shop[books/book/price<5]/reviews/review")
	w.publish(shop(1), shop(5), shop(4))
	watcher.expect("1:true", "3:true")
	w.awaitAcks(3)
	if read, all := w.metric("fragments_read_total"), w.metric("fragments_total"); read == 0 || read > all/20 || w.status().BytesSent > 20_000 {
		t.Errorf("%d of %d fragments were read, and %d bytes sent", read, all, w.status().BytesSent)
	}
	// What was passed over is there for whoever comes later.
	w.join(peer.Config{}, peer.Latest, "//review[@of='b299']/@of").expect("3:b299")
	w.join(peer.Config{NotifyOnly: true}, 1, "count(//price[.=4])", "boolean(//none)").expect("1:true", "3:true")
}

func TestTheCutFollowsTheSubscriptions(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{MaxFragment: 1 << 20})
	fragments := func(seq uint64) (list []api.Fragment) {
		check(t, w.client().Call(t.Context(), http.MethodGet, fmt.Sprintf("/v1/channels/default/documents/%d/fragments", seq), nil, &list))
		return list
	}
	publish := func(key string) uint64 { return must(w.Publish(t.Context(), channel, key, strings.NewReader(shop(1)))) }
	if list := fragments(publish("first")); len(list) != 1 {
		t.Errorf("with no subscription there are %d fragments", len(list))
	}
	reader := w.join(peer.Config{}, peer.New, "/shop/books/book[price=1]/@id")
	if again := publish("first"); again != 1 {
		t.Errorf("a repeat was stored as document %d", again)
	}
	list := fragments(publish("second"))
	if len(list) < 2 || list[0].Bytes+list[len(list)-2].Bytes > 40_000 {
		t.Errorf("the books were not cut from the rest: %v", list)
	}
	reader.expect("2:b0")
}

func TestPublisherReplacesOneFragment(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	cut := filepath.Join(t.TempDir(), "shop.twc")
	start(t, "fragment", "--max-size", "2000", "-o", cut, writeFile(t, shop(1))).succeeds()
	s.command("publish", cut).succeeds()
	reader := s.join(nil, "-e", "//book[@id='b150']/price", "--format", "text", "--max-fragment", "1KB")
	watcher := s.join(nil, "-e", "//price[.=0]", "--format", "match")

	var list []api.Fragment
	check(t, json.Unmarshal([]byte(s.command("documents", "fragments", "--json", "-e", "//book[@id='b150']").succeeds()), &list))
	if len(list) != 1 || list[0].Seq != 1 || list[0].Bytes > 2000 {
		t.Fatalf("got %v", list)
	}
	old := s.command("documents", "fragments", "get", list[0].Label).succeeds()
	replace := func(label, xml string, flags ...string) *process {
		return s.command(append([]string{"documents", "fragments", "replace", "--seq", "1", label, writeFile(t, xml)}, flags...)...)
	}
	changed := strings.Replace(old, ">151<", ">0<", 1)
	replace(list[0].Label, "<shop>\n<books></shop>").fails(1, "document.xml:2:")
	replace(list[0].Label, "<shop><reviews/></shop>").fails(1, `start tags of "/shop/books"`)
	replace(list[0].Label, changed, "--seq", "latest").fails(2, "give --seq the number")
	replace("9.9", changed).fails(1, `no fragment "9.9"`)
	for range 2 {
		if seq := replace(list[0].Label, changed, "--key", "cheaper").succeeds(); seq != "2" {
			t.Fatalf("got document %s", seq)
		}
	}
	replace(list[0].Label, changed).fails(1, "document 1 is not the newest")
	reader.expectOutput("151\n0\n")
	watcher.expectOutput("true\n")
	if got, want := s.command("documents", "get", "2").succeeds(), strings.Replace(shop(1), ">151<", ">0<", 1); got != want {
		t.Error("the rest of the document changed")
	}
	if n := strings.Count(s.command("documents", "fragments").succeeds(), "\n"); n < 100 {
		t.Errorf("the new document has %d fragments", n)
	}
}

func TestFragmentsNeedTheRightToSubscribeOrPublish(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{InviteOnly: true})
	w.publish(numbered(1))
	stranger := must(api.Remote(w.URL(), "no token", nil))
	defer stranger.Close()
	const path = "/v1/channels/default/documents/1/fragments"
	wantError(t, stranger.Call(t.Context(), http.MethodGet, path, nil, nil), "needs an invitation")
	wantError(t, stranger.Call(t.Context(), http.MethodGet, path+"/1", nil, nil), "needs an invitation")
	_, err := stranger.Replace(t.Context(), path+"/1", "", strings.NewReader("<a/>"))
	wantError(t, err, "publisher's token")
	_, err = w.client().Replace(t.Context(), "/v1/channels/default/documents/latest/fragments/1", "", strings.NewReader("<a/>"))
	wantError(t, err, "give its number")
	_, err = peer.Start(peer.Config{Servers: w.Addrs(), Out: t.TempDir(), MaxFragment: codec.MinFragmentSize})
	wantError(t, err, "from 1000 to")
}
