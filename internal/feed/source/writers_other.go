//go:build !linux

package source

import "os"

// beingWritten cannot tell here. A file that has settled and is still cut short
// is not well-formed, so it is refused and read again when it changes.
func beingWritten(*os.File) bool { return false }
