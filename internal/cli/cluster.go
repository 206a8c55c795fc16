package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/service/store"
	"github.com/twigcast/twigcast/server"
)

func registerJetStream(cmd *cobra.Command, c *server.JetStream) {
	flags := cmd.Flags()
	flags.StringArrayVar(&c.URLs, "jetstream", nil, "a NATS node's `URL`, to keep documents in JetStream; give every node. TWIGCAST_JETSTREAM keeps a password out of the process list")
	flags.StringVar(&c.Credentials, "jetstream-creds", "", "a NATS credentials `FILE`")
	flags.StringVar(&c.CA, "jetstream-ca", "", "reach NATS over TLS, trusting the authorities in this PEM `FILE`")
	flags.StringVar(&c.Cert, "jetstream-cert", "", "the PEM `FILE` of a client certificate for NATS")
	flags.StringVar(&c.Key, "jetstream-key", "", "the PEM `FILE` with that certificate's key")
	flags.IntVar(&c.Replicas, "jetstream-replicas", 0, "keep `N` copies of each stream (default 3 if NATS is a cluster, else 1)")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if err := store.NATS(*c).Check(); err != nil {
			return usageError{err}
		}
		return nil
	}
}

func migrateCommand() *cobra.Command {
	var data string
	var to server.JetStream
	var logs logFlags
	cmd := &cobra.Command{
		Use:   "migrate [--data DIR] --jetstream URL",
		Short: "Move a stopped server's data folder into JetStream",
		Long: `Move the documents, schemas, grants and idempotency keys of a stopped server into
a JetStream that holds no cluster yet. Documents keep their numbers, and peers
their positions.

After an interruption, run it again. Once it has succeeded, the folder starts only
with --jetstream.`,
		Example: "  twigcast migrate --data feed --jetstream nats://127.0.0.1:4222",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if len(to.URLs) == 0 {
				return usagef("say where to with --jetstream")
			} else if err := logs.apply(cmd); err != nil {
				return err
			}
			ctx, stop := untilSignal(cmd)
			defer stop()
			channels, err := server.Migrate(ctx, data, to)
			if err != nil {
				return err
			}
			for _, c := range channels {
				fmt.Fprintf(cmd.OutOrStdout(), "%s: documents %d to %d\n", c.Name, c.Head-c.Documents+1, c.Head)
			}
			if !logs.isJSON() {
				fmt.Fprintln(cmd.ErrOrStderr(), "The folder is in JetStream. Start its server with the same --jetstream flags, and further servers with new folders.")
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&data, "data", defaultData, "the server's data folder, `DIR`")
	registerJetStream(cmd, &to)
	logs.register(cmd, "warn")
	return cmd
}
