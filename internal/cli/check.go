package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
	"github.com/twigcast/twigcast/internal/service/backup"
	"github.com/twigcast/twigcast/internal/service/store"
)

// Release 1 noted a folder's format only in its database.
const firstPeerFormat, firstSourcesFormat = "peer 1", "sources 1"

func checkCommand() *cobra.Command {
	var data string
	var repair bool
	cmd := &cobra.Command{
		Use:   "check [--data DIR] [--repair]",
		Short: "Verify a stopped server's or peer's data folder, and salvage what is intact",
		Long: `Read all of a stopped server's or peer's data folder, and name what is damaged.
The exit status is 1 if anything is.

With --repair, a damaged database is replaced by one with its intact records, and
lost documents are accepted as lost. No file is deleted, and no number of a document
that the log knows of is used again. A backup may have more than can be salvaged.`,
		Example: "  twigcast check --data feed\n  twigcast check --data feed --repair",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c := folderCheck{ctx: cmd.Context(), out: cmd.OutOrStdout(), repair: repair}
			if err := c.checkAll(data); errors.Is(err, datadir.ErrInUse) {
				return fmt.Errorf("%w: stop it first; 'twigcast backup' checks a running server's documents", err)
			} else if err != nil {
				return err
			}
			switch {
			case c.repairable:
				return fmt.Errorf("%s is damaged: restore a backup, or keep what is intact with --repair", data)
			case c.beyondRepair:
				return fmt.Errorf("%s is damaged", data)
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&data, "data", defaultData, "the data `DIR` of a server or peer")
	cmd.Flags().BoolVar(&repair, "repair", false, "salvage what is intact, so that the folder can be used again")
	return cmd
}

type folderCheck struct {
	ctx    context.Context
	out    io.Writer
	repair bool
	// Damage that was found and is still there.
	repairable, beyondRepair bool
}

func (c *folderCheck) printf(format string, args ...any) { fmt.Fprintf(c.out, format+"\n", args...) }

// checkAll also looks where a peer with only --out, and a server's sources, keep theirs.
func (c *folderCheck) checkAll(data string) error {
	found := false
	for _, f := range []struct{ path, likelyFormat string }{
		{data, cmp.Or(store.GuessFormat(data), firstPeerFormat)},
		{filepath.Join(data, ".state"), firstPeerFormat},
		{filepath.Join(data, "sources"), firstSourcesFormat},
	} {
		used, err := c.check(f.path, f.likelyFormat)
		if err != nil {
			return err
		}
		found = found || used
	}
	if !found {
		return fmt.Errorf("%s is not the data folder of a server or peer", data)
	}
	return nil
}

func (c *folderCheck) check(path, likelyFormat string) (used bool, err error) {
	format, err := datadir.Inspect(path)
	if damage, ok := errors.AsType[*datadir.DamageError](err); ok {
		c.printf("%s: %s", filepath.Join(path, datadir.DatabaseFile), damage.Fault)
		if !c.repair {
			c.repairable = true
			return true, nil
		} else if err := c.salvage(path, cmp.Or(format, likelyFormat)); err != nil {
			return true, err
		}
		format, err = datadir.Inspect(path)
	}
	if err != nil || format == "" {
		return false, err
	}
	c.printf("%s: the database is intact, in format %q", path, format)
	var dir *datadir.Dir
	if isServerFormat(format) {
		dir, err = store.OpenFolder(path)
	} else {
		dir, err = datadir.Open(path, format)
	}
	if err != nil {
		return true, err
	}
	defer dir.Close()
	if format != firstSourcesFormat {
		c.checkKey(dir)
	}
	if !isServerFormat(format) {
		return true, nil
	}
	return true, c.checkDocuments(dir)
}

func isServerFormat(format string) bool { return strings.HasPrefix(format, "server ") }

func (c *folderCheck) salvage(path, format string) error {
	// If a channel's log is gone too, nothing says where its numbers stood, or that it was
	// there. So peers are treated as after a restore. This comes first, so that a crash
	// cannot lose it.
	if isServerFormat(format) {
		if err := (&datadir.Dir{Path: path}).Write(backup.RestoredFile, nil); err != nil {
			return err
		}
		c.printf("  if documents were lost too, their numbers are used again, and peers are warned as after a restore\n" +
			"  ports that the server chose itself may change: give the old ones with --listen and --http")
	}
	s, err := datadir.Repair(path, format)
	if err != nil {
		return err
	}
	records := 0
	for _, n := range s.Kept {
		records += n
	}
	c.printf("  repaired: %d records were salvaged", records)
	if s.Original != "" {
		c.printf("  the damaged file is kept as %s", s.Original)
	}
	if len(s.Damaged) > 0 {
		c.printf("  records were lost among: %s", strings.Join(s.Damaged, ", "))
	}
	switch {
	case isServerFormat(format) && (s.Partial || slices.Contains(s.Damaged, "records")):
		c.printf("  grants, revocations and schemas may be lost, and without grants a server admits everybody:\n" +
			"  start it with --invite-only, and look at 'twigcast access list'")
	case strings.HasPrefix(format, "peer ") && (s.Partial || len(s.Damaged) > 0):
		c.printf("  results may be delivered again, and a subscription that was lost starts afresh:\n" +
			"  give --from with the number after the last document that it had")
	}
	return nil
}

// checkKey makes no key for a folder that has none.
func (c *folderCheck) checkKey(dir *datadir.Dir) {
	if _, err := os.Stat(filepath.Join(dir.Path, p2p.KeyFile)); err != nil {
		c.printf("%s has no %s: unless that comes back from a backup, the next start makes a new ID", dir.Path, p2p.KeyFile)
		return
	}
	if _, err := p2p.Key(dir); err != nil {
		c.printf("%v", err)
		c.beyondRepair = true
	}
}

func (c *folderCheck) checkDocuments(dir *datadir.Dir) error {
	found, err := store.Check(c.ctx, dir)
	if err != nil {
		return err
	}
	c.printf("%s: channels: %d, intact documents: %d", dir.Path, found.Channels, found.Intact)
	var fresh []store.Loss
	for _, loss := range found.Losses {
		if loss.Accepted {
			c.printf("%v (known from an earlier repair)", loss)
		} else {
			c.printf("%v", loss)
			fresh = append(fresh, loss)
		}
	}
	for _, file := range found.Strays {
		c.printf("%s belongs to no channel, and is left alone; 'twigcast publish' takes it if it is whole", file)
	}
	if len(fresh) == 0 || !c.repair {
		c.repairable = c.repairable || len(fresh) > 0
		return nil
	}
	c.printf("accepted as lost: subscribers that ask for these documents are told that they missed them")
	return store.Accept(dir, fresh)
}
