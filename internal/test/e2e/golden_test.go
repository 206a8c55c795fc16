package e2e

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	bolt "go.etcd.io/bbolt"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/service/access"
	"github.com/twigcast/twigcast/peer"
	"github.com/twigcast/twigcast/server"
)

// A folder is a data folder with a fixed identity, and the golden file that has
// its database, a record a line.
type folder struct{ path, format, golden string }

func newFolder(t *testing.T, owner string) folder {
	f := folder{t.TempDir(), owner + " 1", filepath.Join("testdata", owner+"-v1.txt")}
	key, _, err := crypto.GenerateEd25519Key(strings.NewReader(strings.Repeat(owner, 8)))
	check(t, err)
	check(t, os.WriteFile(filepath.Join(f.path, "identity.key"), must(crypto.MarshalPrivateKey(key)), 0o600))
	return f
}

func (f folder) dump(t *testing.T) {
	dir := must(datadir.Open(f.path, f.format))
	defer dir.Close()
	var out bytes.Buffer
	check(t, dir.DB.View(func(tx *bolt.Tx) error {
		return tx.ForEach(func(name []byte, b *bolt.Bucket) error {
			return b.ForEach(func(key, value []byte) error {
				if string(name) != "ports" {
					fmt.Fprintf(&out, "%s\t%+q\t%x\n", name, key, value)
				}
				return nil
			})
		})
	}))
	check(t, os.WriteFile(f.golden, out.Bytes(), 0o644))
}

func (f folder) restore(t *testing.T) folder {
	batch := datadir.Batch{}
	for line := range strings.Lines(string(must(os.ReadFile(f.golden)))) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		batch.Set(fields[0], must(strconv.Unquote(fields[1])), must(hex.DecodeString(fields[2])))
	}
	dir := must(datadir.Open(f.path, f.format))
	defer dir.Close()
	check(t, dir.Apply(batch))
	return f
}

func writeGoldenFolders(t *testing.T) {
	s, p := newFolder(t, "server"), newFolder(t, "peer")
	id := must(peer.Identity(p.path))
	w := newWorld(t, server.Config{Data: s.path})
	w.grant(access.Grant{Kind: access.Peer, ID: id, Channels: []string{channel}})
	w.publishNumbered(1, 2)
	sub := w.join(peer.Config{Data: p.path}, 1, "/a/b")
	sub.expectNumbered(1, 2)
	sub.subscribe(9, "/a/z")
	w.awaitAcks(2)
	check(t, sub.Close())
	w.publishNumbered(3, 3)
	check(t, w.Close())
	s.dump(t)
	p.dump(t)
}

func TestGoldenDataFolders(t *testing.T) {
	t.Parallel()
	if *update {
		writeGoldenFolders(t)
	}
	w := newWorld(t, server.Config{Data: newFolder(t, "server").restore(t).path, Expiry: 200 * 365 * 24 * time.Hour})
	p := w.startPeer(peer.Config{Data: newFolder(t, "peer").restore(t).path})
	st, subs := w.status(), p.Subscriptions()
	if st.Open || len(st.Subscriptions) != 2 || len(subs) != 2 {
		t.Fatalf("the server has %+v, and the peer %+v", st, subs)
	}
	for i, position := range []uint64{2, 8} {
		if remote := st.Subscriptions[i]; remote.AckedSeq != position || subs[i].Position != position || subs[i].ID != remote.ID {
			t.Errorf("the server has %+v, and the peer %+v", remote, subs[i])
		}
	}
	p.subscribe(peer.New, "/a/b")
	w.publishNumbered(4, 4)
	p.expectNumbered(3, 4)
}

func TestGoldenSchemaAndChanges(t *testing.T) {
	t.Parallel()
	folders := func() (s, p folder) {
		s, p = newFolder(t, "server"), newFolder(t, "peer")
		s.golden, p.golden = "testdata/server-schema-v1.txt", "testdata/peer-changes-v1.txt"
		return s, p
	}
	if *update {
		s, p := folders()
		w := newWorld(t, server.Config{Data: s.path})
		check(t, w.SetSchema(t.Context(), channel, []byte("<!ELEMENT a (b*)><!ELEMENT b (#PCDATA)>")))
		w.publish("<a><b>1</b></a>")
		sub := w.join(peer.Config{Data: p.path, Changes: true}, 1, "/a/b")
		w.awaitAcks(1)
		check(t, errors.Join(sub.Close(), w.Close()))
		s.dump(t)
		p.dump(t)
	}
	s, p := folders()
	w := newWorld(t, server.Config{Data: s.restore(t).path})
	_, err := w.Publish(t.Context(), channel, "", strings.NewReader("<a><c/></a>"))
	wantError(t, err, "the schema is broken")
	w.publish("<a><b>1</b><b>2</b></a>")
	w.join(peer.Config{Data: p.restore(t).path, Changes: true, Handle: func(_ context.Context, r peer.Result) error {
		if len(r.Changes) != 1 || r.Changes[0].Text != "2" {
			t.Errorf("got the changes %+v", r.Changes)
		}
		return nil
	}}, 1, "/a/b").expect("2:1,2")
}
