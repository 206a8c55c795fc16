//go:build unix

package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/test/testenv"
	"github.com/twigcast/twigcast/server"
)

// A secureBroker is a mosquitto that wants TLS, a client certificate and a password,
// and keeps its sessions across a restart.
type secureBroker struct {
	testing.TB
	dir, port string
	cmd       *exec.Cmd
}

func newSecureBroker(t testing.TB) *secureBroker {
	free := must(net.Listen("tcp", "127.0.0.1:0"))
	b := &secureBroker{TB: t, dir: t.TempDir(), port: fmt.Sprint(free.Addr().(*net.TCPAddr).Port)}
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), NotBefore: time.Now().Add(-time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true}
	template.Subject.CommonName = "127.0.0.1"
	for name, content := range map[string][]byte{
		"cert": pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))}),
		"key":  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}),
		"conf": fmt.Appendf(nil, "user %s\npersistence true\npersistence_location %s/\npassword_file %[2]s/passwords\n"+
			"listener %[3]s 127.0.0.1\ncafile %[2]s/cert\ncertfile %[2]s/cert\nkeyfile %[2]s/key\nrequire_certificate true\n", must(user.Current()).Username, b.dir, b.port),
	} {
		check(t, os.WriteFile(b.file(name), content, 0o600))
	}
	check(t, exec.Command(testenv.Program(t, "mosquitto_passwd"), "-c", "-b", b.file("passwords"), "reader", "s3/cret").Run())
	free.Close()
	b.up()
	t.Cleanup(b.down)
	return b
}

func (b *secureBroker) file(name string) string { return filepath.Join(b.dir, name) }

func (b *secureBroker) up() {
	program, err := exec.LookPath("mosquitto")
	if err != nil {
		program = testenv.Program(b, "/usr/sbin/mosquitto")
	}
	var said output
	b.cmd = exec.Command(program, "-c", b.file("conf"))
	b.cmd.Stderr = &said
	check(b, b.cmd.Start())
	eventually(b, "mosquitto runs", func() bool { return strings.Contains(said.String(), " running") })
}

func (b *secureBroker) down() {
	_ = b.cmd.Process.Signal(syscall.SIGTERM) // it may have ended
	_ = b.cmd.Wait()
}

// flags has a peer publish to a topic.
func (b *secureBroker) flags(topic string) []string {
	return []string{"--mqtt", "mqtts://reader:s3%2Fcret@127.0.0.1:" + b.port + "/" + topic, "--mqtt-ca", b.file("cert"), "--mqtt-cert", b.file("cert"), "--mqtt-key", b.file("key")}
}

// sub runs mosquitto_sub to its end, and returns its lines of topic and message.
func (b *secureBroker) sub(args ...string) []string {
	b.Helper()
	out, err := exec.Command(testenv.Program(b, "mosquitto_sub"), slices.Concat([]string{"-h", "127.0.0.1", "-p", b.port, "-u", "reader", "-P", "s3/cret",
		"--cafile", b.file("cert"), "--cert", b.file("cert"), "--key", b.file("key"), "-q", "1", "-v", "-W", "100"}, args)...).CombinedOutput()
	if err != nil {
		b.Fatalf("mosquitto_sub: %v: %s", err, out)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func TestMQTTLosesNothingToABrokersRestart(t *testing.T) {
	t.Parallel()
	b, w, data := newSecureBroker(t), newWorld(t, server.Config{}), t.TempDir()
	session := []string{"-c", "-i", "reader", "-t", "#"}
	b.sub(append(session, "-E")...)
	flags := append(b.flags("orders/{to}"), "-e", "//o", "--format", "text", "--field", "to=@to")
	p := w.peerProcess(data, flags...)
	w.awaitAcks(w.publish(`<r><o to="a">1</o><o to="b/#">2</o></r>`))

	b.down()
	w.publish(`<r><o to="a">3</o></r>`)
	eventually(t, "a try has failed", func() bool { return strings.Contains(p.stderr.String(), "not taken") })
	if acked := w.status().Subscriptions[0].AckedSeq; acked != 1 || strings.Contains(p.stderr.String(), "cret") {
		t.Errorf("document %d is acknowledged, and the peer said %s", acked, &p.stderr)
	}
	b.up()
	w.awaitAcks(w.publish(`<r><o to="a">4</o></r>`))

	// A peer that is killed while the broker is away sends the result after its own restart.
	b.down()
	last := w.publish(`<r><o to="a">5</o></r>`)
	p.kill()
	b.up()
	start(t, slices.Concat([]string{"peer", "--server", w.Addrs()[0], "--data", data}, flags)...)
	eventually(t, "the broker has all", func() bool { return w.status().Subscriptions[0].AckedSeq == last })
	want := []string{"orders/a 1", "orders/b%2F%23 2", "orders/a 3", "orders/a 4", "orders/a 5"}
	if got := b.sub(append(session, "-C", "5")...); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestMQTTRetainsWhatIsCurrent(t *testing.T) {
	t.Parallel()
	b, w := newSecureBroker(t), newWorld(t, server.Config{})
	w.peerProcess(t.TempDir(), append(b.flags("w/{level}"), "-e", "//w", "--changes", "--key", "@id", "--field", "level=@n", "--format", "text", "--mqtt-retain")...)
	w.awaitAcks(w.publish(
		`<r><w id="a" n="1">ice</w><w id="b" n="1">fog</w><w id="c" n="1">hail</w></r>`,
		`<r><w id="b" n="2">gale</w><w id="c" n="1">hail</w></r>`,
	))
	// The broker goes through the topics in turn, so any that was not cleared comes first.
	got := b.sub("-t", "w/1/a", "-t", "w/1/b", "-t", "w/1/c", "-t", "w/2/b", "-C", "2")
	if !slices.Equal(got, []string{"w/1/c added\thail", "w/2/b changed\tgale"}) {
		t.Errorf("retained: %q", got)
	}
}
