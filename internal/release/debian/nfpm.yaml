# The Debian package. internal/release sets the variables, and runs nfpm at the top
# of the repository.
name: twigcast
version: ${VERSION}
version_schema: none
arch: ${ARCH}
maintainer: The Twigcast project
section: net
priority: optional
description: |
  publish/subscribe network for XML
  Subscribers give an XPath, and get the parts of each document that it selects,
  relayed and verified over libp2p. Includes a compressor and an XPath engine.
umask: 0o022
contents:
  - {src: "${PROGRAM}", dst: /usr/bin/twigcast, expand: true, file_info: {mode: 0o755}}
  - {src: README.md, dst: /usr/share/doc/twigcast/README.md}
  - {src: docs, dst: /usr/share/doc/twigcast/docs}
  - {src: internal/release/debian/*.service, dst: /lib/systemd/system/}
  # The settings may come to hold an invitation or a feed's key.
  - {src: internal/release/debian/*.toml, dst: /etc/twigcast/, type: config, file_info: {mode: 0o640}}
scripts:
  postinstall: internal/release/debian/postinst
  preremove: internal/release/debian/prerm
