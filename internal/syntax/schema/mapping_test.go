package schema

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

// gatherReport returns the mapped schema's bundle, and whether its import was found.
func gatherReport(t *testing.T, m *Mapping, file string) (*Bundle, bool) {
	t.Helper()
	b, err := m.Gather(file, "")
	if err != nil {
		t.Fatal(err)
	} else if b, err = Decode(b.Encode()); err != nil {
		t.Fatal(err)
	}
	s, err := b.Parse()
	if err != nil {
		t.Fatal(err)
	}
	return b, len(s.Missing) == 0
}

func TestCatalogsFindImports(t *testing.T) {
	folder := t.TempDir()
	if err := os.CopyFS(folder, os.DirFS("testdata/mapped")); err != nil {
		t.Fatal(err)
	}
	write := func(name, entries string) string {
		name = filepath.Join(folder, name)
		if err := os.WriteFile(name, []byte(`<catalog xmlns="`+catalogSpace+`">`+entries+`</catalog>`), 0o600); err != nil {
			t.Fatal(err)
		}
		return name
	}
	write("copies/next.xml", `<nextCatalog catalog="../catalog.xml"/><uriSuffix uriSuffix="/geo.xsd" uri="geo/geo.xsd"/>`)
	for entries, want := range map[string]bool{
		`<system systemId="http://schemas.example/geo/geo.xsd" uri="copies/geo/geo.xsd"/>`:                                                                   true,
		`<uri name="urn:geo" uri="copies/geo/geo.xsd"/>`:                                                                                                     true,
		`<rewriteURI uriStartString="http://" rewritePrefix="none/"/><rewriteSystem systemIdStartString="http://schemas.example/" rewritePrefix="copies/"/>`: true,
		`<group xml:base="copies/"><uri name="urn:geo" uri="geo/geo.xsd"/></group>`:                                                                          true,
		`<nextCatalog catalog="absent.xml"/><nextCatalog catalog="copies/next.xml"/>`:                                                                        true,
		`<uri name="urn:geo" uri="http://mirror.example/geo.xsd"/>`:                                                                                          false,
		`<uri name="urn:geo" uri="absent.xsd"/>`:                                                                                                             false,
	} {
		var m Mapping
		if err := m.AddCatalog(write("catalog.xml", entries)); err != nil {
			t.Fatal(err)
		}
		if _, found := gatherReport(t, &m, filepath.Join(folder, "main/report.xsd")); found != want {
			t.Errorf("%s: found is %t", entries, found)
		}
	}
	if err := new(Mapping).AddCatalog("testdata/mapped/main/report.xsd"); err == nil {
		t.Error("a schema passed for a catalog")
	}
}

func TestAMappedBundleStandsAlone(t *testing.T) {
	const name = "testdata/bundle-v2.json"
	var m Mapping
	if err := m.Add("http://schemas.example", "testdata/mapped/copies"); err != nil {
		t.Fatal(err)
	}
	b, found := gatherReport(t, &m, "testdata/mapped/main/report.xsd")
	if *update {
		if err := os.WriteFile(name, b.Encode(), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if golden, err := os.ReadFile(name); err != nil || !found || !bytes.Equal(golden, b.Encode()) {
		t.Errorf("the bundle differs from %s (%v), or lacks its import", name, err)
	}
	if dtd, _ := gatherReport(t, &m, "testdata/mapped/main/report.dtd"); len(dtd.Files) != 2 {
		t.Errorf("the DTD has %d files", len(dtd.Files))
	}
	if file, ok := m.locate("http://schemas.example/geo/%2e%2e/../main/report.xsd"); ok {
		t.Errorf("a URL led out of its folder, to %s", file)
	}
}
