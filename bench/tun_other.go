//go:build !linux

package main

import (
	"errors"
	"os"
)

func openTUN(string, bool) (*os.File, error) { return nil, errors.New("network namespaces need Linux") }
