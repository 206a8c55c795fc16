package cli

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path"
	"strings"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/wire"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/syntax/schema"
	"github.com/twigcast/twigcast/peer"
)

func schemaCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "schema",
		Short:   "Register, fetch and try the structure of a channel's documents",
		Example: "  twigcast schema set --data feed --channel alerts cap.xsd",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return usagef("give one of set, get, delete, check and bundle") },
	}
	cmd.AddCommand(setSchemaCommand(), getSchemaCommand(), deleteSchemaCommand(), checkSchemaCommand(), bundleSchemaCommand())
	return cmd
}

// channelSchema names a channel's schema on a server.
type channelSchema struct {
	apiFlags
	channel string
}

func (c *channelSchema) register(cmd *cobra.Command) {
	c.apiFlags.register(cmd)
	cmd.Flags().StringVar(&c.channel, "channel", wire.DefaultChannel, "the channel")
	cmd.PreRunE = func(*cobra.Command, []string) error { return wire.CheckChannel(c.channel) }
}

func (c *channelSchema) route() string { return "/v1/channels/" + c.channel + "/schema" }

func setSchemaCommand() *cobra.Command {
	var target channelSchema
	var given schemaFlags
	cmd := &cobra.Command{
		Use:   "set [--channel C] [--root NAME] SCHEMA",
		Short: "Register a channel's DTD or XSD",
		Long: `Register a DTD or an XSD, with the local files that it includes and imports, in
place of any that the channel had. From then on a document that breaks its
structure is refused. Documents that are stored already stay.`,
		Example: "  twigcast schema set --data feed --channel auctions auction.dtd",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			given.file = args[0]
			bundle, err := given.load(cmd)
			if err != nil {
				return err
			}
			var answer api.Registered
			if err := target.call(cmd, http.MethodPut, target.route(), bundle, &answer); err != nil {
				return err
			}
			if n := len(answer.Roots); n > 3 {
				answer.Roots = append(answer.Roots[:2], fmt.Sprintf("%d others; --root picks one", n-2))
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "Registered. A document's root element must be %s.\n", strings.Join(answer.Roots, " or "))
			return nil
		},
	}
	target.register(cmd)
	given.registerReading(cmd)
	return cmd
}

func getSchemaCommand() *cobra.Command {
	var source channelSchema
	var asPeer peer.Config
	var folder string
	var whole bool
	cmd := &cobra.Command{
		Use:   "get [--channel C] [--server MULTIADDR] [--bundle | --out DIR]",
		Short: "Print a channel's schema",
		Long: `Print the main file of a channel's schema. With --server it asks as a peer, and
--data is then a peer's folder, needed only where peers are allowed by their ID.`,
		Example: "  twigcast schema get --data feed --channel alerts\n" +
			"  twigcast schema get --server /ip4/127.0.0.1/tcp/4710/p2p/ID --channel alerts --out cap",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			var data []byte
			if len(asPeer.Servers) == 0 {
				var body bytes.Buffer
				err = source.call(cmd, http.MethodGet, source.route(), nil, &body)
				data = body.Bytes()
			} else {
				if cmd.Flag("data").Changed {
					asPeer.Data = source.data
				}
				data, err = peer.Schema(cmd.Context(), asPeer, source.channel)
			}
			if err != nil {
				return err
			}
			bundle, err := schema.Decode(data)
			switch {
			case err != nil:
				return err
			case folder != "":
				return unpackSchema(cmd, bundle, folder)
			case !whole:
				if data = bundle.Files[bundle.Main]; len(bundle.Files) > 1 {
					fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: this is one of %d files; --out or --bundle gives them all\n", len(bundle.Files))
				}
			}
			_, err = cmd.OutOrStdout().Write(data)
			return err
		},
	}
	source.register(cmd)
	cmd.Flags().StringArrayVar(&asPeer.Servers, "server", nil, "ask the server at this `MULTIADDR`, and not its HTTP API")
	cmd.Flags().StringVar(&asPeer.Invitation, "invitation", "", "with --server, an invitation's `SECRET`")
	cmd.Flags().BoolVar(&whole, "bundle", false, "print all its files as one bundle, which --schema takes too")
	cmd.Flags().StringVar(&folder, "out", "", "write its files into `DIR`, and print the main one's name")
	cmd.Flag("out").Annotations = map[string][]string{commandLineOnly: {}}
	cmd.MarkFlagsMutuallyExclusive("bundle", "out")
	return cmd
}

// unpackSchema replaces no file, since a publisher chose the names.
func unpackSchema(cmd *cobra.Command, bundle *schema.Bundle, folder string) error {
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return err
	}
	root, err := os.OpenRoot(folder)
	if err != nil {
		return err
	}
	defer root.Close()
	files := maps.Clone(bundle.Files)
	if len(bundle.Locations) > 0 {
		const catalog = "twigcast-catalog.xml"
		files[catalog] = bundle.Catalog()
		fmt.Fprintf(cmd.ErrOrStderr(), "twigcast: use it with --xml-catalog %s\n", displayName(path.Join(folder, catalog)))
	}
	for name := range files {
		if _, err := root.Lstat(name); err == nil {
			return fmt.Errorf("%s exists already", displayName(path.Join(folder, name)))
		}
	}
	for name, data := range files {
		if err := root.MkdirAll(path.Dir(name), 0o777); err != nil {
			return err
		} else if err := root.WriteFile(name, data, 0o666); err != nil {
			return err
		}
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), displayName(path.Join(folder, bundle.Main)))
	return err
}

func deleteSchemaCommand() *cobra.Command {
	var target channelSchema
	cmd := &cobra.Command{
		Use:     "delete [--channel C]",
		Short:   "Let a channel take any document again",
		Example: "  twigcast schema delete --data feed --channel alerts",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return target.call(cmd, http.MethodDelete, target.route(), nil, nil)
		},
	}
	target.register(cmd)
	return cmd
}

func checkSchemaCommand() *cobra.Command {
	var given schemaFlags
	var limits codec.Limits
	cmd := &cobra.Command{
		Use:     "check [--root NAME] SCHEMA [FILE...]",
		Short:   "Check documents against a schema, as a server would",
		Example: "  twigcast schema check cap.xsd alerts/*.xml",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			given.file = args[0]
			if _, err := given.load(cmd); err != nil {
				return err
			}
			var outcome error
			for _, name := range args[1:] {
				if err := withInput(cmd, name, given.checked(codec.Options{Limits: limits}, func(io.Reader) error { return nil })); err != nil {
					report(cmd, err)
					outcome = errReported
				}
			}
			return outcome
		},
	}
	given.registerReading(cmd)
	registerLimits(cmd, &limits)
	return cmd
}

func bundleSchemaCommand() *cobra.Command {
	var given schemaFlags
	cmd := &cobra.Command{
		Use:     "bundle [--root NAME] SCHEMA",
		Short:   "Print a schema and the local files that it needs as one, for the HTTP API",
		Example: "  twigcast schema bundle siri.xsd > siri.json",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			given.file = args[0]
			bundle, err := given.load(cmd)
			if err == nil {
				_, err = cmd.OutOrStdout().Write(bundle.Encode())
			}
			return err
		},
	}
	given.registerReading(cmd)
	return cmd
}
