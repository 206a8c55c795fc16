//go:build !(amd64 || arm64) || purego

package xmlscan

func asciiBlocks(src []byte) int { return asciiWords(src) &^ (vectorBlock - 1) }

func markBlocks(marks, text []byte) { markWords(marks, text) }
