package cli_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestAFileCanBeKeptToVersion1(t *testing.T) {
	xml := "<line>"
	for i := range 2000 {
		xml += fmt.Sprintf("52.%05d 4.%05d ", 10000+7*i+i*i%5, 90000-11*i+i*i%7)
	}
	xml += "</line>"
	for command, version := range map[string]int{
		"compress": 2, "compress --twc1": 1, "fragment --max-size 8KB": 2, "fragment --max-size 8KB --twc1": 1,
	} {
		file := invoke(xml, append(strings.Fields(command), "-o", "-", "-")...).Out
		invoke(file, "decompress", "-").Want(t, 0, xml+"\n")
		if got := invoke(file, "inspect", "-").Out; !strings.Contains(got, fmt.Sprint(".twc version ", version)) {
			t.Errorf("%s: got %.60q", command, got)
		}
	}
}
