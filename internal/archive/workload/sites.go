package workload

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/archive/site"
	"github.com/twigcast/twigcast/internal/service/api"
)

// A new BaseX server's account.
const basexUser, basexPassword = "admin", "admin"

// Site is a process that listens on loopback.
type Site struct {
	Entry   string // for a catalog
	Address string
	Folder  string
	cmd     *exec.Cmd
}

// Stop kills the process.
func (s *Site) Stop() {
	_ = s.cmd.Process.Kill() // it may have been stopped before
	_ = s.cmd.Wait()
}

func (s *Site) start(ready func() error) (*Site, error) {
	if err := s.cmd.Start(); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if err := ready(); err == nil {
			return s, nil
		} else if time.Now().After(deadline) {
			s.Stop()
			return nil, fmt.Errorf("%s did not come up: %w", s.cmd.Path, err)
		}
	}
}

// StartTwigcast runs a program as "twigcast server", with its data in folder.
func StartTwigcast(program, folder string, flags ...string) (*Site, error) {
	s := &Site{Folder: folder, cmd: exec.Command(program, append([]string{"server", "--data", folder, "--listen", "/ip4/127.0.0.1/tcp/0"}, flags...)...)}
	return s.start(func() error {
		client, err := api.Local(folder)
		if err != nil {
			return err
		}
		defer client.Close()
		var status struct{ Addrs []string }
		if err := client.Call(context.Background(), http.MethodGet, "/v1/status", nil, &status); err != nil {
			return err
		}
		s.Address = status.Addrs[0]
		s.Entry = fmt.Sprintf("twigcast = %q\ntoken_file = %q\n", s.Address, filepath.Join(folder, api.TokenFile))
		return nil
	})
}

// StartBaseX runs Debian's basexserver, with its databases in folder.
func StartBaseX(folder, javaFlags string) (*Site, error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	address, password := free.Addr().(*net.TCPAddr), filepath.Join(folder, "password")
	if err := errors.Join(free.Close(), os.MkdirAll(folder, 0o700), os.WriteFile(password, []byte(basexPassword), 0o600)); err != nil {
		return nil, err
	}
	s := &Site{Address: address.String(), Folder: folder, cmd: exec.Command("basexserver", "-z", "-n127.0.0.1", "-p"+strconv.Itoa(address.Port))}
	s.Entry = fmt.Sprintf("basex = %q\nuser = %q\npassword_file = %q\n", s.Address, basexUser, password)
	s.cmd.Env = append(os.Environ(), "JAVA_ARGS=-Dorg.basex.SERIALIZER=indent=no -Dorg.basex.path="+folder+" "+javaFlags)
	return s.start(func() error {
		_, err := s.Ask("1", nil)
		return err
	})
}

// Ask sends a BaseX site a query, and returns its items as "twigcast xquery" prints them.
func (s *Site) Ask(query string, values map[string]string) (answer []byte, err error) {
	session, err := site.DialBaseX(context.Background(), s.Address, basexUser, basexPassword)
	if err != nil {
		return nil, err
	}
	defer session.Close()
	err = session.Query(query, values, func(item []byte) error {
		answer = append(append(answer, item...), '\n')
		return nil
	})
	return answer, err
}

// Build gives a BaseX site a database of the files, in their order, with its usual
// indexes of texts and attributes.
func (s *Site) Build(name string, files []string) error {
	_, err := s.Ask(`declare variable $name external; declare variable $files external;
		let $files := tokenize($files, '\n')
		return db:create($name, $files, $files ! file:name(.), map {'chop': false()})`, map[string]string{"name": name, "files": strings.Join(files, "\n")})
	return err
}

// Drop deletes a database of a BaseX site.
func (s *Site) Drop(name string) error {
	_, err := s.Ask(`declare variable $name external; db:drop($name)`, map[string]string{"name": name})
	return err
}
