package e2e

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/service/backup"
	"github.com/twigcast/twigcast/internal/test/natstest"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

func on(url string) server.JetStream { return server.JetStream{URLs: []string{url}} }

func addresses(worlds ...*world) (addrs []string) {
	for _, w := range worlds {
		addrs = append(addrs, w.Addrs()[0])
	}
	return addrs
}

func (w *world) serves(s *subscriber) bool {
	id := s.Status().Server
	return id != "" && strings.HasSuffix(w.Addrs()[0], id)
}

func (w *world) awaitServing(s *subscriber) {
	w.Helper()
	eventually(w, "the peer is with this server", func() bool { return w.serves(s) && find(w.status(), s.ID()).Online })
}

// joinPreferring starts peers until it has one that chooses w.
func (w *world) joinPreferring(config peer.Config, texts ...string) *subscriber {
	w.Helper()
	for {
		config.Data = w.TempDir()
		s := w.join(config, 1, texts...)
		if w.serves(s) {
			return s
		}
		check(w, s.Close())
	}
}

func TestPeersSpreadOverServers(t *testing.T) {
	t.Parallel()
	config := server.Config{JetStream: on(natstest.Start(t, "").URL)}
	worlds := []*world{newWorld(t, config), newWorld(t, config)}
	data := t.TempDir()
	peers := []*subscriber{worlds[0].join(peer.Config{Servers: addresses(worlds...), Data: data}, 1, "/a/b")}
	for range 39 {
		peers = append(peers, worlds[0].join(peer.Config{Servers: addresses(worlds...), MaxChildren: 2}, 1, "/a/b"))
	}
	for n := 1; n <= 6; n++ {
		worlds[n%2].publishNumbered(n, n)
	}
	for _, p := range peers {
		p.expectNumbered(1, 6)
	}
	// Fewer than 4 of 40 happens by chance twice in a hundred million runs.
	if a, b := len(worlds[0].status().Peers), len(worlds[1].status().Peers); min(a, b) < 4 || a+b != len(peers) {
		t.Errorf("the servers have %d and %d peers", a, b)
	}
	chosen := peers[0].Status().Server
	check(t, peers[0].Close())
	if again := worlds[0].join(peer.Config{Servers: addresses(worlds[1], worlds[0]), Data: data}, 1, "/a/b"); again.Status().Server != chosen {
		t.Error("the order of the list changed the choice")
	}
}

func TestPeersFailOverAndReturn(t *testing.T) {
	t.Parallel()
	config := server.Config{JetStream: on(natstest.Start(t, "").URL), Ping: quickPing / 2}
	a, b := newWorld(t, config), newWorld(t, config)
	out := t.TempDir()
	relay := a.joinPreferring(peer.Config{Servers: addresses(a, b), MaxChildren: 4}, "/a/b")
	id := relay.Subscriptions()[0].ID
	a.publishNumbered(1, 3)
	relay.expectNumbered(1, 3)

	check(t, a.Close())
	b.publishNumbered(4, 5)
	relay.expectNumbered(1, 5)
	// The relay had documents 1 to 3 under a signature that this child does not trust.
	child := b.join(peer.Config{Out: out}, 1, "/a/b/c")
	child.expectNumbered(1, 5)
	if st := b.status(); find(st, relay.ID()).ID != id || slices.ContainsFunc(st.Reports, func(r server.Report) bool { return r.Fault == "invalid" }) {
		t.Errorf("subscription %s became %+v", id, st)
	}

	a.start()
	a.awaitServing(relay)
	a.publishNumbered(6, 7)
	relay.expectNumbered(1, 7)
	child.expectNumbered(1, 7)

	// A peer's folders go with it to a server that it has never been given.
	check(t, child.Close())
	b.publishNumbered(8, 8)
	child = a.join(peer.Config{Out: out}, 1, "/a/b/c")
	child.expectNumbered(8, 8)
	check(t, child.Close())
	if files := must(filepath.Glob(filepath.Join(out, "[^.]*", "*.xml"))); len(files) != 8 || filepath.Dir(files[0]) != filepath.Dir(files[7]) {
		t.Errorf("the files are %q", files)
	}
}

func TestServerBehindThePeersPosition(t *testing.T) {
	t.Parallel()
	node := natstest.Start(t, "")
	link := node.Link(t)
	a, b := newWorld(t, server.Config{JetStream: on(node.URL)}), newWorld(t, server.Config{JetStream: on(link.URL)})
	relay := b.join(peer.Config{MaxChildren: 1}, 1, "/a/b")
	p := a.joinPreferring(peer.Config{Servers: addresses(a, b)}, "/a/b/c")
	link.Cut()
	a.publishNumbered(1, 300)
	p.expectNumbered(1, 300)
	check(t, a.Close())
	link.Mend()
	b.awaitServing(p)
	b.publishNumbered(301, 303)
	p.expectNumbered(1, 303)
	relay.expectNumbered(1, 303)
	if p.mu.Lock(); len(p.notices) > 0 {
		t.Errorf("the peer was told %+v", p.notices)
	}
	p.mu.Unlock()
}

func statusOf(t *testing.T, url string) int {
	resp, err := http.DefaultClient.Do(must(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)))
	check(t, err)
	resp.Body.Close()
	return resp.StatusCode
}

func TestServerWithoutJetStreamSendsItsPeersAway(t *testing.T) {
	t.Parallel()
	node := natstest.Start(t, "")
	link := node.Link(t)
	a, b := newWorld(t, server.Config{JetStream: on(link.URL), Ping: quickPing / 2}), newWorld(t, server.Config{JetStream: on(node.URL)})
	p := a.joinPreferring(peer.Config{Servers: addresses(a, b)}, "/a/b")
	loyal := a.join(peer.Config{}, 1, "/a/b")
	a.publishNumbered(1, 2)
	link.Cut()
	b.publishNumbered(3, 4)
	p.expectNumbered(1, 4)
	if health, events := statusOf(t, a.URL()+"/healthz"), statusOf(t, a.URL()+"/v1/channels/default/events?xpath=/a"); health != 503 || events != 503 {
		t.Errorf("the server answers %d and %d", health, events)
	}
	if st := a.status(); !st.CutOff || len(st.Addrs) == 0 || b.status().CutOff {
		t.Errorf("the status is %+v", st)
	}
	if cut, whole := a.metric("cut_off"), b.metric("cut_off"); cut != 1 || whole != 0 {
		t.Errorf("the metric is %d, and on the other server %d", cut, whole)
	}
	link.Mend()
	loyal.expectNumbered(1, 4)
}

func TestServersOfTwoClustersAreNotMixed(t *testing.T) {
	t.Parallel()
	a := newWorld(t, server.Config{JetStream: on(natstest.Start(t, "").URL)})
	other := newWorld(t, server.Config{JetStream: on(natstest.Start(t, "").URL)})
	closed := newWorld(t, server.Config{InviteOnly: true})
	other.publish("<a><b>wrong</b></a>", "<a><b>wrong</b></a>", "<a><b>wrong</b></a>")
	a.publishNumbered(1, 1)
	data := t.TempDir()
	p := a.join(peer.Config{Data: data}, 1, "/a/b")
	p.expectNumbered(1, 1)
	check(t, p.Close())

	p = a.join(peer.Config{Data: data, Servers: addresses(a, other, closed)}, 1, "/a/b")
	check(t, a.Close())
	sent := other.status().BytesSent
	eventually(t, "the peer has tried the other", func() bool { return other.status().BytesSent > sent })
	a.start()
	a.publishNumbered(2, 2)
	p.expectNumbered(2, 2)
	check(t, p.Close())
	wantError(t, a.startPeer(peer.Config{Data: data, Servers: addresses(other, closed)}).stopped(), "only servers of one cluster")
}

func TestGrantsCountOnEveryServer(t *testing.T) {
	t.Parallel()
	config := server.Config{JetStream: on(natstest.Start(t, "").URL), Ping: time.Hour}
	a, b := newWorld(t, config), newWorld(t, config)
	invitation, publisher := a.grant(access.Grant{Kind: access.Invitation}), a.grant(access.Grant{Kind: access.Publisher})
	client := must(api.Remote(b.URL(), publisher.Secret, nil))
	defer client.Close()
	must(client.Publish(t.Context(), channel, "", strings.NewReader(numbered(1))))
	wantError(t, b.startPeer(peer.Config{}).stopped(), "not admitted")
	p := b.join(peer.Config{Invitation: invitation.Secret}, 1, "/a/b")
	p.expectNumbered(1, 1)

	a.revoke(invitation.ID)
	a.revoke(publisher.ID)
	_, err := client.Publish(t.Context(), channel, "", strings.NewReader(numbered(2)))
	wantError(t, err, "needs the admin token")
	wantError(t, p.stopped(), "revoked")
}

func TestEventsGoOnFromAnotherServer(t *testing.T) {
	t.Parallel()
	config := server.Config{JetStream: on(natstest.Start(t, "").URL)}
	a, b := newWorld(t, config), newWorld(t, config)
	a.publishNumbered(1, 2)
	ctx, cancel := context.WithTimeout(t.Context(), deadline)
	defer cancel()
	req := must(http.NewRequestWithContext(ctx, http.MethodGet, b.URL()+"/v1/channels/default/events?xpath=/a/b", nil))
	req.Header.Set("Last-Event-ID", "1")
	resp, err := http.DefaultClient.Do(req)
	check(t, err)
	defer resp.Body.Close()
	a.publishNumbered(3, 3)
	var ids []string
	for lines := bufio.NewScanner(resp.Body); len(ids) < 2 && lines.Scan(); {
		if id, ok := strings.CutPrefix(lines.Text(), "id: "); ok {
			ids = append(ids, id)
		}
	}
	if fmt.Sprint(ids) != "[2 3]" {
		t.Errorf("the events are %v", ids)
	}
}

func TestTheMostGenerousRetentionApplies(t *testing.T) {
	t.Parallel()
	js := on(natstest.Start(t, "").URL)
	generous := newWorld(t, server.Config{JetStream: js, RetainCount: 5})
	check(t, generous.Close())
	strict := newWorld(t, server.Config{JetStream: js, RetainCount: 1, Ping: 10 * time.Millisecond})
	const archive = "archive.a.0123456789abcdef"
	for n := range 8 {
		must(strict.Publish(t.Context(), archive, "", strings.NewReader(numbered(n))))
	}
	strict.publishNumbered(1, 8)
	kept := func(want uint64) {
		t.Helper()
		eventually(t, "documents are dropped", func() bool { return strict.status().Channels[1].Documents <= want })
		if channels := strict.status().Channels; channels[0].Documents != 8 || channels[1].Documents != want {
			t.Errorf("the channels are %+v", channels)
		}
	}
	kept(5)
	generous.config.RetainCount = 2
	generous.start()
	kept(2)
}

func TestMigrationKeepsNumbersPositionsAndGrants(t *testing.T) {
	t.Parallel()
	w := newWorld(t, server.Config{RetainCount: 4, Ping: quickPing})
	invitation := w.grant(access.Grant{Kind: access.Invitation})
	config := peer.Config{Data: t.TempDir(), Invitation: invitation.Secret}
	w.publishNumbered(1, 4)
	p := w.join(config, 1, "/a/b")
	p.expectNumbered(1, 4)
	check(t, p.Close())
	w.publishNumbered(5, 5)
	must(w.Publish(t.Context(), channel, "six", strings.NewReader(numbered(6))))
	eventually(t, "documents are dropped", func() bool { return w.status().Channels[0].Documents == 4 })
	before := w.status().Channels

	js := on(natstest.Start(t, "").URL)
	_, err := server.Migrate(t.Context(), w.config.Data, js)
	wantError(t, err, "in use")
	check(t, w.Close())
	_, err = server.Start(server.Config{Data: w.config.Data, JetStream: js})
	wantError(t, err, "twigcast migrate")
	if moved := must(server.Migrate(t.Context(), w.config.Data, js)); !slices.Equal(moved, before) {
		t.Errorf("%+v was moved as %+v", before, moved)
	}
	_, err = server.Start(w.config)
	wantError(t, err, "give --jetstream")
	elsewhere := on(natstest.Start(t, "").URL)
	_, err = server.Start(server.Config{Data: w.config.Data, JetStream: elsewhere})
	wantError(t, err, "this JetStream holds none")

	second := newWorld(t, server.Config{JetStream: js})
	wantError(t, second.startPeer(peer.Config{}).stopped(), "not admitted")
	p = second.join(config, 1, "/a/b")
	must(second.Publish(t.Context(), channel, "six", strings.NewReader(numbered(6))))
	second.publishNumbered(7, 7)
	p.expectNumbered(5, 7)
	check(t, p.Close())

	// A backup of the cluster is the way to another one.
	file, restored := must(os.Create(filepath.Join(t.TempDir(), "backup"))), filepath.Join(t.TempDir(), "restored")
	defer file.Close()
	check(t, second.client().Call(t.Context(), http.MethodGet, "/v1/backup", nil, file))
	must(file.Seek(0, 0))
	check(t, backup.Restore(file, restored))
	alone := newWorld(t, server.Config{Data: restored})
	alone.publishNumbered(8, 8)
	check(t, alone.Close())
	_, err = server.Migrate(t.Context(), restored, js)
	wantError(t, err, "already holds cluster")
	must(server.Migrate(t.Context(), restored, elsewhere))
	p = newWorld(t, server.Config{JetStream: elsewhere}).join(config, 1, "/a/b")
	p.expectNumbered(8, 8)
	check(t, p.Close())

	// Running the command again must not bring back what has been revoked since.
	second.revoke(invitation.ID)
	must(server.Migrate(t.Context(), w.config.Data, js))
	wantError(t, second.startPeer(config).stopped(), "revoked")
}
