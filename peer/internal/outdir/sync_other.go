//go:build !linux

package outdir

func syncFileSystem(string) (done bool, err error) { return false, nil }
