//go:build (amd64 || arm64) && !purego

package xmlscan

// asciiBlocks skips whole blocks of printable ASCII, tabs and line feeds.
//
//go:noescape
func asciiBlocks(src []byte) int

// markBlocks is markWords for a text of whole blocks. The caller sees to it that
// marks is long enough.
//
//go:noescape
func markBlocks(marks, text []byte)
