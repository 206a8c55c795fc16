package backup

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"strings"

	logging "github.com/ipfs/go-log/v2"
	"github.com/klauspost/compress/gzip"

	"github.com/twigcast/twigcast/internal/service/store"
)

var log = logging.Logger("twigcast/backup")

// The gzip header's extra field, with this ID, names the lost documents: a line for
// each range. A client thus learns of them from the first bytes of a download.
const (
	lossesID       = "TL"
	maxLossesBytes = 32 << 10
	// HeadBytes is how much of a backup's start Losses needs.
	HeadBytes = maxLossesBytes + 4<<10
)

// findLosses reads every document of a snapshot, and returns the extra field.
func findLosses(folder, original string) ([]byte, error) {
	dir, err := store.OpenFolder(folder)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	found, err := store.Check(context.Background(), dir)
	if err != nil || len(found.Losses) == 0 {
		return nil, err
	}
	var lines []byte
	for i, loss := range found.Losses {
		loss.Cause = strings.ReplaceAll(loss.Cause, folder, original)
		line := loss.String()
		if len(lines)+len(line) > maxLossesBytes {
			lines = fmt.Appendf(lines, "and %d more, which 'twigcast check' lists\n", len(found.Losses)-i)
			break
		}
		log.Errorw("the backup lacks damaged documents", "channel", loss.Channel, "first", loss.First, "last", loss.Last, "cause", loss.Cause)
		lines = append(append(lines, line...), '\n')
	}
	return append(binary.LittleEndian.AppendUint16([]byte(lossesID), uint16(len(lines))), lines...), nil
}

// Losses describes the documents that were already lost when a backup was made.
func Losses(head []byte) []string {
	z, err := gzip.NewReader(bytes.NewReader(head))
	if err != nil || len(z.Extra) <= 4 || !bytes.HasPrefix(z.Extra, []byte(lossesID)) {
		return nil
	}
	return strings.Split(strings.TrimSuffix(string(z.Extra[4:]), "\n"), "\n")
}
