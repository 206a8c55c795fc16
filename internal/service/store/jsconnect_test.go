package store

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"github.com/twigcast/twigcast/internal/test/natstest"
)

func writeFile(t *testing.T, content []byte) string {
	name := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(name, content, 0o600))
	return name
}

func connects(t *testing.T, config NATS) {
	t.Helper()
	log, err := OpenJetStream(t.Context(), config, t.TempDir())
	check(t, err)
	defer log.Close()
	mustPut(t, log, "a", "", large, 1)
	expect(t, log, "a", 1, large)
}

// refused also makes sure that the error gives no secret away.
func refused(t *testing.T, config NATS, why string) {
	t.Helper()
	_, err := OpenJetStream(t.Context(), config, t.TempDir())
	if wantError(t, err, why); strings.Contains(err.Error(), "s3cret") {
		t.Errorf("the error has the secret: %v", err)
	}
}

func TestPasswordsAndTokens(t *testing.T) {
	t.Parallel()
	// These are the permissions that the manual gives.
	addr := natstest.Start(t, `authorization {users [{user: me, password: "s3cret/,@", permissions {
		publish: ["twigcast.>", "$JS.API.STREAM.>"], subscribe: ["twigcast.>", "_INBOX.>"]}}]}`).Addr
	connects(t, NATS{URLs: []string{"nats://me:s3cret%2F%2C%40@" + addr}})
	refused(t, NATS{URLs: []string{"nats://me:s3cret@" + addr}}, "Authorization Violation")
	refused(t, NATS{URLs: []string{"nats://" + addr}}, "Authorization Violation")

	addr = natstest.Start(t, "authorization {token: s3cret}").Addr
	connects(t, NATS{URLs: []string{"nats://s3cret@" + addr}})
	refused(t, NATS{URLs: []string{"nats://s3cret2@" + addr}}, "Authorization Violation")
}

func TestMissingPermissionsAreNamed(t *testing.T) {
	t.Parallel()
	for _, denied := range []string{`publish {deny: "twigcast.>"}`, `publish {deny: "$JS.>"}`, `subscribe {deny: "twigcast.>"}`, `subscribe {deny: "_INBOX.>"}`} {
		addr := natstest.Start(t, "authorization {users [{user: me, password: s3cret, permissions {"+denied+"}}]}").Addr
		refused(t, NATS{URLs: []string{"nats://me:s3cret@" + addr}}, "must be allowed to publish")
	}
}

func TestBadSettingsAreNamedWithoutSecrets(t *testing.T) {
	for _, url := range []string{"", "me:s3cret@host", "http://s3cret@host", "nats://me:s3cret/x@host", "nats://me:1/s3cret@host",
		"nats://s3cret,x@host", "nats://me:s3cret%@host", "nats://me:s3cret@", "nats://s3cret#@host"} {
		err := NATS{URLs: []string{url}}.Check()
		if wantError(t, err, "is not like nats://"); strings.Contains(err.Error(), "s3cret") {
			t.Errorf("the error has the secret: %v", err)
		}
	}
	wantError(t, NATS{CA: "file"}.Check(), "need its address")
	wantError(t, NATS{URLs: []string{"nats://host"}, Cert: "file"}.Check(), "needs its key")
	wantError(t, NATS{URLs: []string{"nats://host"}, Replicas: 6}.Check(), "1 to 5")
}

func TestCredentialsFile(t *testing.T) {
	t.Parallel()
	operator, system, account := must(nkeys.CreateOperator()), must(nkeys.CreateAccount()), must(nkeys.CreateAccount())
	id := func(key nkeys.KeyPair) string { return must(key.PublicKey()) }
	claims := jwt.NewAccountClaims(id(account))
	claims.Limits.DiskStorage = jwt.NoLimit
	node := natstest.Start(t, fmt.Sprintf("operator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload {%[2]s: %q, %s: %q}",
		must(jwt.NewOperatorClaims(id(operator)).Encode(operator)),
		id(system), must(jwt.NewAccountClaims(id(system)).Encode(operator)), id(account), must(claims.Encode(operator))))
	signedBy := func(account nkeys.KeyPair) NATS {
		user := must(nkeys.CreateUser())
		file := must(jwt.FormatUserConfig(must(jwt.NewUserClaims(id(user)).Encode(account)), must(user.Seed())))
		return NATS{URLs: []string{node.URL}, Credentials: writeFile(t, file)}
	}
	connects(t, signedBy(account))
	refused(t, signedBy(must(nkeys.CreateAccount())), "Authorization Violation")
	refused(t, NATS{URLs: []string{node.URL}, Credentials: writeFile(t, []byte("s3cret"))}, "cannot connect")
	refused(t, NATS{URLs: []string{node.URL}, Credentials: filepath.Join(t.TempDir(), "absent")}, "absent")
}

// selfSigned returns the files of a certificate for loopback, and of its key.
func selfSigned(t *testing.T) (cert, key string) {
	private := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	der := must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))
	return writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))}))
}

func TestTLS(t *testing.T) {
	t.Parallel()
	serverCert, serverKey := selfSigned(t)
	cert, key := selfSigned(t)
	urls := []string{natstest.Start(t, fmt.Sprintf("tls {cert_file: %q, key_file: %q, ca_file: %q, verify: true, timeout: 60}", serverCert, serverKey, cert)).URL}
	connects(t, NATS{URLs: urls, CA: serverCert, Cert: cert, Key: key})
	refused(t, NATS{URLs: urls, CA: cert, Cert: cert, Key: key}, "certificate")
	refused(t, NATS{URLs: urls, CA: serverCert}, "cannot connect")

	// Asking for TLS never falls back to plain text.
	plain := natstest.Start(t, "")
	refused(t, NATS{URLs: []string{"tls://" + plain.Addr}}, "secure connection not available")
	refused(t, NATS{URLs: []string{plain.URL}, CA: serverCert}, "secure connection not available")
}
