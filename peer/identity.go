package peer

import (
	"errors"
	"os"
	"path/filepath"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/twigcast/twigcast/internal/base/datadir"
	"github.com/twigcast/twigcast/internal/overlay/p2p"
)

// Identity returns the ID of the peer that keeps its state in a data folder,
// making one if need be, so that it can be allowed before it first connects.
func Identity(data string) (string, error) {
	dir, err := datadir.Open(data, dataFormat)
	if err == nil {
		defer dir.Close()
	} else if _, noKey := os.Stat(filepath.Join(data, p2p.KeyFile)); errors.Is(err, datadir.ErrInUse) && noKey == nil {
		dir = &datadir.Dir{Path: data} // a key never changes, so reading it needs no lock
	} else {
		return "", err
	}
	key, err := p2p.Key(dir)
	if err != nil {
		return "", err
	}
	id, err := libp2p.IDFromPrivateKey(key)
	return id.String(), err
}
