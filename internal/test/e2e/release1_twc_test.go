//go:build unix

package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

func TestRelease1ReadsNewFilesOfVersion1(t *testing.T) {
	t.Parallel()
	old := oldProgram(t)
	var line strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&line, "52.%05d 4.%05d ", 10000+7*i+i*i%5, 90000-11*i+i*i%7)
	}
	withList := strings.Replace(variedDocument(300), "</feed>", "<line>"+line.String()+"</line></feed>", 1)
	for command, document := range map[string]string{
		"compress": variedDocument(1000), "compress --twc1": withList, "fragment --max-size 8KB --twc1": withList,
	} {
		packed := filepath.Join(t.TempDir(), "new.twc")
		start(t, append(strings.Fields(command), "-o", packed, writeFile(t, document))...).succeeds()
		if got := old.start(t, "decompress", packed).succeeds(); strings.ReplaceAll(got, "?>\n<feed", "?><feed") != document {
			t.Errorf("%s: release 1 opens the file as %.300q", command, got)
		}
	}
}
