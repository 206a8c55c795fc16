package main

import (
	"embed"
	"errors"
	"fmt"
	"path"
	"strings"
)

//go:embed debian
var debian embed.FS

const control = `Package: twigcast
Version: %s
Architecture: %s
Maintainer: The Twigcast project
Installed-Size: %d
Section: net
Priority: optional
Description: publish/subscribe network for XML
 Subscribers give an XPath, and get the parts of each document that it selects,
 relayed and verified over libp2p. Includes a compressor and an XPath engine.
`

// deb packs files, with the units, settings and scripts in debian/, as a Debian
// package: an ar archive of a version, a control tarball and a data tarball.
func (r *release) deb(arch string, files []entry) ([]byte, error) {
	extras, err := debian.ReadDir("debian")
	if err != nil {
		return nil, err
	}
	var scripts []entry
	var settings strings.Builder
	for _, extra := range extras {
		data, err := debian.ReadFile("debian/" + extra.Name())
		if err != nil {
			return nil, err
		}
		switch name := extra.Name(); path.Ext(name) {
		case ".service":
			files = append(files, entry{"./lib/systemd/system/" + name, 0o644, data})
		case ".toml": // may come to hold an invitation or a feed's key
			files = append(files, entry{"./etc/twigcast/" + name, 0o640, data})
			fmt.Fprintln(&settings, "/etc/twigcast/"+name)
		default:
			scripts = append(scripts, entry{"./" + name, 0o755, data})
		}
	}
	size := 0
	for _, f := range files {
		size += len(f.data)/1024 + 1
	}
	about, errAbout := r.tarball(append(scripts,
		entry{"./control", 0o644, fmt.Appendf(nil, control, r.version, arch, size)}, entry{"./conffiles", 0o644, []byte(settings.String())}))
	content, errContent := r.tarball(files)
	archive := []byte("!<arch>\n")
	for _, member := range []entry{{"debian-binary", 0o644, []byte("2.0\n")}, {"control.tar.gz", 0o644, about}, {"data.tar.gz", 0o644, content}} {
		archive = fmt.Appendf(archive, "%-16s%-12d%-6d%-6d%-8o%-10d`\n", member.name, r.date.Unix(), 0, 0, member.mode, len(member.data))
		if archive = append(archive, member.data...); len(archive)%2 == 1 {
			archive = append(archive, '\n')
		}
	}
	return archive, errors.Join(errAbout, errContent)
}
