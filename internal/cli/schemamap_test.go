package cli_test

import (
	"testing"

	"github.com/twigcast/twigcast/internal/cli/clitest"
)

func TestAMappedImportIsChecked(t *testing.T) {
	const folder, report = "../syntax/schema/testdata/mapped/", `<report><Line xmlns="urn:geo"/></report>`
	clitest.Run(report, "schema", "check", folder+"main/report.xsd", "-").Want(t, 0, "", "is not checked", "--schema-map")
	clitest.Run(report, "schema", "check", "--schema-map", "http://schemas.example/="+folder+"copies", folder+"main/report.xsd", "-").Want(t, 1, "", "expected <Point>")
}
