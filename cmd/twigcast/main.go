// Twigcast is a publish/subscribe network for XML. See the README.
package main

import (
	"os"

	"github.com/twigcast/twigcast/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
