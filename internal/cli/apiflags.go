package cli

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/service/api"
)

const tokenVariable = "TWIGCAST_TOKEN"

// apiPatience is how long a command waits for a server that has stopped answering.
const apiPatience = 20 * time.Second

// apiFlags are the flags by which an operator's command finds its server.
type apiFlags struct{ data, url, authority string }

func (f *apiFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.data, "data", defaultData, "the data `DIR` of a server on this machine")
	cmd.Flags().StringVar(&f.url, "api", "", "the `URL` of a remote server, whose token is in "+tokenVariable)
	cmd.Flags().StringVar(&f.authority, "tls-ca", "", "with --api, trust the certificates in this PEM `FILE`")
}

func (f *apiFlags) client() (*api.Client, error) {
	if f.url == "" {
		if client, err := api.Local(filepath.Join(f.data, ".state")); err == nil { // a peer with only --out
			return client, nil
		}
		return api.Local(f.data)
	}
	token := os.Getenv(tokenVariable)
	if token == "" {
		return nil, usagef("--api needs a token in %s", tokenVariable)
	}
	var config *tls.Config
	if f.authority != "" {
		pem, err := os.ReadFile(f.authority)
		if err != nil {
			return nil, err
		}
		if config = (&tls.Config{RootCAs: x509.NewCertPool()}); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no certificate", displayName(f.authority))
		}
	}
	client, err := api.Remote(f.url, token, config)
	if err != nil {
		return nil, usageError{err}
	}
	return client, nil
}

// call makes one request with JSON bodies, of which either may be nil.
func (f *apiFlags) call(cmd *cobra.Command, method, path string, in, out any) error {
	client, err := f.client()
	if err != nil {
		return err
	}
	defer client.Close()
	ctx := cmd.Context()
	if _, isDownload := out.(io.Writer); !isDownload {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, apiPatience)
		defer cancel()
	}
	return client.Call(ctx, method, path, in, out)
}
