//go:build unix

package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/twigcast/twigcast/internal/service/api"
)

// selfSigned returns a new certificate for 127.0.0.1 and its key, as PEM.
func selfSigned(t *testing.T) (cert, key string) {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))}))
	return cert, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))}))
}

func (s *site) hangUp(logged string) {
	s.Helper()
	s.signal(syscall.SIGHUP)
	eventually(s, "the server logs "+logged, func() bool { return strings.Contains(s.stderr.String(), logged) || !s.running() })
}

func TestSIGHUPReloadsTheCertificate(t *testing.T) {
	t.Parallel()
	oldCert, oldKey := selfSigned(t)
	newCert, newKey := selfSigned(t)
	certFile, keyFile := writeFile(t, oldCert), writeFile(t, oldKey)
	s := newSite(t, nil, "--tls-cert", certFile, "--tls-key", keyFile)
	remote := launcher{"env", "TWIGCAST_TOKEN=" + string(must(os.ReadFile(filepath.Join(s.data, api.TokenFile))))}
	// Status also shows that local commands, which know the certificate, keep working.
	trusting := func(cert string) *process {
		return remote.start(t, "channels", "--api", s.status().HTTP, "--tls-ca", writeFile(t, cert))
	}

	check(t, os.WriteFile(certFile, []byte(newCert), 0o600))
	s.hangUp("the old one stays in use") // its key is not there yet
	trusting(oldCert).succeeds()

	check(t, os.WriteFile(keyFile, []byte(newKey), 0o600))
	s.hangUp("was reloaded")
	trusting(newCert).succeeds()
	trusting(oldCert).fails(1, "certificate")
}

func TestSIGHUPWithoutTLSIsIgnored(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	s.hangUp("SIGHUP ignored")
	s.publish(numbered(1))
}
