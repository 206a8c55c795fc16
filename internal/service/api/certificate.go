package api

import (
	"crypto/tls"
	"fmt"
	"sync"
	"sync/atomic"
)

// A Certificate is a server's TLS certificate, which can be read again from its
// files while the server runs.
type Certificate struct {
	certFile, keyFile string
	reloading         sync.Mutex
	current           atomic.Pointer[tls.Certificate]
}

// LoadCertificate reads a certificate and its key from PEM files.
func LoadCertificate(certFile, keyFile string) (*Certificate, error) {
	c := &Certificate{certFile: certFile, keyFile: keyFile}
	return c, c.Reload(func([]byte) error { return nil })
}

// Reload reads the files again, for the connections that are yet to come. Local
// commands accept only the certificate in EndpointFile, so it first passes the new
// one to announce, in DER. After any error the old certificate stays in use.
func (c *Certificate) Reload(announce func(der []byte) error) error {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	pair, err := tls.LoadX509KeyPair(c.certFile, c.keyFile)
	if err != nil {
		return fmt.Errorf("TLS: %w", err)
	}
	if err := announce(pair.Certificate[0]); err != nil {
		return err
	}
	c.current.Store(&pair)
	return nil
}

// DER returns the certificate in use, without its chain.
func (c *Certificate) DER() []byte { return c.current.Load().Certificate[0] }

// Config returns a listener's configuration, which follows reloads.
func (c *Certificate) Config() *tls.Config {
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current.Load(), nil }}
}
