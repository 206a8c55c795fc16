//go:build unix

package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io/fs"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/twigcast/twigcast/internal/test/testenv"
)

func TestThreeLevelsOfProcesses(t *testing.T) {
	t.Parallel()
	xmllint := testenv.Program(t, "xmllint")
	var files []string
	for _, outside := range []string{"<c/>", "", "<c/>"} {
		document := "<a>"
		for i := range 200 {
			document += fmt.Sprintf(`<b n="%d"><d>%s</d><e>%s</e></b>`, i, noise(200), noise(50))
		}
		files = append(files, writeFile(t, document+outside+"<z>"+noise(50_000)+"</z></a>"))
	}
	bytesFor := func(queries ...string) int64 {
		s := newSite(t, nil)
		var peers []*daemon
		for i, q := range queries {
			if peers = append(peers, s.join(nil, "-e", q, "--max-children", "1")); i > 0 {
				s.awaitParent(peers[i], peers[i-1].id)
			}
		}
		if got := s.command(append([]string{"publish"}, files...)...).succeeds(); got != "1\n2\n3" {
			t.Errorf("publish printed %q", got)
		}
		for i, q := range queries {
			want := ""
			for _, file := range files {
				out, _ := exec.Command(xmllint, "--xpath", q, file).Output() // an empty result is its error
				want += string(out)
			}
			if want == "" {
				t.Fatalf("xmllint finds nothing for %s", q)
			}
			peers[i].expectOutput(want)
		}
		return s.status().BytesSent
	}
	alone, all := bytesFor("/a/b"), bytesFor("/a/b", "/a[c]/b", "/a[c]/b[@n>=50]/d")
	if t.Logf("the server sent %d bytes for the top peer alone, and %d for all three", alone, all); all > alone*11/10 {
		t.Error("that is more than a tenth more")
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	for _, files := range [][]string{nil, {writeFile(t, "<a/>")}, {writeFile(t, `<f xmlns="urn:f"><e><t>1</t></e><e/></f>`), writeFile(t, numbered(1))}} {
		out := start(t, append([]string{"demo"}, files...)...).succeeds()
		if strings.Count(out, "─ ") != 12 || !strings.Contains(out, "with peers relaying") || !strings.Contains(out, "poll each document") {
			t.Errorf("the demo printed\n%s", out)
		}
	}
	start(t, "demo", writeFile(t, "<a>\n</b>")).fails(1, "document.xml:2:")
}

func TestCommandErrors(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	peer := []string{"peer", "--server", s.addrs[0]}
	start(t, "status", "--data", t.TempDir()).fails(1, "nothing is running")
	start(t, "peer", "-e", "/a").fails(2, "--server")
	start(t, "peer", "--server", "/ip4/127.0.0.1/tcp/1", "-e", "/a").fails(2, "/p2p/ID")
	start(t, append(peer, "-e", "/a", "--from", "soon")...).fails(2, "--from")
	start(t, append(peer, "-e", "/a", "--notify-only", "--format", "count")...).fails(2, "--notify-only brings no count")
	start(t, append(peer, "-e", "/a[")...).fails(1, "/a[")
	s.command("publish", "--channel", "../x", "-").fails(2, "channel name")
	s.command("publish", writeFile(t, "<a>\n</b>")).fails(1, "document.xml:2:")
	if seq := s.publish("<a/>"); seq != "1" {
		t.Errorf("after a refused document came number %s", seq)
	}
	s.command("server").fails(1, "in use by another process")
	start(t, append(peer, "-e", "/a", "--data", s.join(nil, "-e", "/a").data)...).fails(1, "in use by another process")
	start(t, "server", "--data", t.TempDir(), "--listen", strings.Split(s.addrs[0], "/p2p/")[0]).fails(1, "cannot listen")
	s.kill()
	s.command("status").fails(1, "not reachable")
}

func TestServerSurvivesKill(t *testing.T) {
	t.Parallel()
	s, file := newSite(t, nil), writeFile(t, numbered(1))
	p := s.join(nil, "-e", "/a/b/c/d", "--format", "jsonl")
	s.command("publish", "--key", "first", file).succeeds()
	line := `{"channel":"default","seq":%d,"query":0,"kind":"element","text":"%[1]d","xml":"<d>%[1]d</d>"}` + "\n"
	p.expectOutput(fmt.Sprintf(line, 1))
	// The record is written within a ping, and nothing tells when.
	eventually(t, "the subscription is stored", func() bool {
		return strings.Contains(string(must(os.ReadFile(filepath.Join(s.data, "state.db")))), `"acked":1`)
	})
	// Its bytes are in the file before their commit ends. A publish waits for that.
	s.command("publish", "--channel", "other", file).succeeds()
	addr := s.addrs[0]
	p.signal(syscall.SIGSTOP)
	s.kill()
	s.up()
	if sub := find(s.status(), p.id); s.addrs[0] != addr || sub.XPath != "/a/b/c/d" || sub.Online {
		t.Errorf("after the restart the address is %s and the subscription %+v", s.addrs[0], sub)
	}
	if again, next := s.command("publish", "--key", "first", file).succeeds(), s.publish(numbered(2)); again != "1" || next != "2" {
		t.Errorf("the repeat got number %s, and the next %s", again, next)
	}
	p.signal(syscall.SIGCONT)
	p.expectOutput(fmt.Sprintf(line, 1) + fmt.Sprintf(line, 2))
}

func TestRelayStopsOrHangs(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL, syscall.SIGSTOP} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			s := newSite(t, nil)
			relay, child := s.join(nil, "-e", "/a/b"), s.join(nil, "-e", "/a/b/c", "--format", "text")
			s.awaitParent(child, relay.id)
			s.publish(numbered(1))
			child.expectOutput("1\n")
			if relay.signal(signal); signal == syscall.SIGTERM {
				relay.succeeds()
				if st := s.status(); find(st, child.id).Parent != "server" || len(st.Reports) > 0 {
					t.Errorf("the handover was not clean: %+v", st)
				}
			}
			s.publish(numbered(2))
			child.expectOutput("1\n2\n")
			s.awaitParent(child, "server")
		})
	}
}

// cramped makes writes fail once a file has about 1 MiB or 2, as on a full disk.
var cramped = launcher{"sh", "-c", `ulimit -f 2048 && exec "$0" "$@"`}

func TestServerCannotWrite(t *testing.T) {
	t.Parallel()
	fillServer(newSite(t, cramped), func(s *site) { s.launch = nil })
}

// fillServer publishes until the server has no room, then makes room.
func fillServer(s *site, makeRoom func(*site)) {
	s.command("publish", writeFile(s, "<a>"+noise(8<<20)+"</a>")).fails(1, "cannot store the document")
	list := slices.Concat(s.launch, []string{"ls", "-A", filepath.Join(s.data, "documents")})
	if left := must(exec.Command(list[0], list[1:]...).Output()); len(left) > 0 {
		s.Errorf("the refused document left %s", left)
	}
	var want string
	for n := 1; ; n++ {
		p := s.command("publish", writeFile(s, fmt.Sprintf("<a><b>%d</b>%s</a>", n, noise(200_000))))
		if p.wait() != 0 {
			p.fails(1, "cannot store the document")
			break
		}
		if want += p.stdout.String(); n > 100 {
			s.Fatal("the disk does not fill")
		}
	}
	s.kill()
	makeRoom(s)
	s.up()
	want += s.publish(fmt.Sprintf("<a><b>%d</b></a>", strings.Count(want, "\n")+1)) + "\n"
	s.join(s.launch, "-e", "/a/b", "--from", "1", "--format", "text").expectOutput(want)
}

func TestPeerCannotWrite(t *testing.T) {
	t.Parallel()
	s, out, text := newSite(t, nil), t.TempDir(), strings.Repeat("x", 3<<20)
	s.publish("<a>" + text + "</a>")
	args := []string{"peer", "--server", s.addrs[0], "-e", "/a", "--out", out, "--format", "text", "--data", t.TempDir()}
	cramped.start(t, args...).fails(1, "cannot write document 1")
	files := func() []string {
		return append(must(filepath.Glob(filepath.Join(out, "*", "*"))), must(filepath.Glob(filepath.Join(out, ".*")))...)
	}
	if left := files(); len(left) > 0 {
		t.Errorf("the failed write left %v", left)
	}
	start(t, args...)
	eventually(t, "it is acknowledged", func() bool { return s.status().Subscriptions[0].AckedSeq == 1 })
	if got := files(); len(got) != 1 || filepath.Base(got[0]) != "000000000001.txt" || string(must(os.ReadFile(got[0]))) != text+"\n" {
		t.Errorf("the output is %v", got)
	}
}

func TestSecretsAndTLS(t *testing.T) {
	t.Parallel()
	mock := httptest.NewTLSServer(nil) // for its certificate, which names 127.0.0.1
	mock.Close()
	pair := mock.TLS.Certificates[0]
	cert := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})))
	key := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))})))
	s := newSite(t, launcher{"env", "GOLOG_LOG_LEVEL=debug"}, "--tls-cert", cert, "--tls-key", key, "--invite-only")
	invitation, token := s.command("access", "invite", "--note", "office").succeeds(), s.command("access", "token", "--channel", channel).succeeds()
	p := s.join(launcher{"env", "GOLOG_LOG_LEVEL=debug", "TWIGCAST_INVITATION=" + invitation}, "-e", "/a/b", "--format", "text")

	remote, url, file := launcher{"env", "TWIGCAST_TOKEN=" + token}, s.status().HTTP, writeFile(t, numbered(1))
	remote.start(t, "publish", "--api", url, file).fails(1, "certificate")
	remote.start(t, "publish", "--api", url, "--tls-ca", cert, "--channel", "other", file).fails(1, "may not publish")
	remote.start(t, "publish", "--api", url, "--tls-ca", cert, file).succeeds()
	p.expectOutput("1\n")
	listed := s.command("access", "list").succeeds()
	for line := range strings.Lines(listed) {
		if strings.Contains(line, "office") {
			s.command("access", "revoke", strings.Fields(line)[0]).succeeds()
		}
	}
	p.fails(1, "revoked")

	shown := s.stderr.String() + p.stderr.String() + listed + s.command("status").succeeds()
	stored := string(must(os.ReadFile(filepath.Join(s.data, "state.db")))) + string(must(os.ReadFile(filepath.Join(p.data, "state.db"))))
	for _, secret := range []string{invitation, token, string(must(os.ReadFile(filepath.Join(s.data, "admin.token"))))} {
		if strings.Contains(shown, secret) || strings.Contains(stored, secret) {
			t.Errorf("%s is logged, or stored in the clear", secret)
		}
	}
	for _, dir := range []string{s.data, p.data} {
		check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && must(entry.Info()).Mode().Perm() != 0o600 {
				t.Errorf("%s has mode %v", path, must(entry.Info()).Mode())
			}
			return err
		}))
	}
}
