package source

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

// The file is well-formed while its writer pauses, so only the kernel can tell.
func TestAFolderWaitsForAWriterThatPauses(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	w := r.worker(Source{URL: dir, Split: true})
	file, err := os.Create(filepath.Join(dir, "slow.xml"))
	check(t, err)
	for _, piece := range []string{"<a/>", "<b/>"} {
		_, err = file.WriteString(piece)
		check(t, err)
		r.expect(w, "")
	}
	check(t, file.Close())
	r.expect(w, "", "<a/>", "<b/>")
}

func TestLeasesAreNotBelievedOnNetworkFileSystems(t *testing.T) {
	if leaseTells(unix.NFS_SUPER_MAGIC) || leaseTells(unix.SMB2_SUPER_MAGIC) || !leaseTells(unix.EXT4_SUPER_MAGIC) {
		t.Error("a refused lease is read wrongly")
	}
}
