package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/peer"
)

const (
	warmUpMessages = 20
	streamMessages = 200
)

// streams make messages of the records of real feeds.
var streams = []struct{ name, file, record string }{
	{"SIRI vehicle positions", "siri/VehicleMonitoringAnswer.xml", "//*:VehicleActivity"},
	{"SIRI journeys", "siri/siri-et-from-bnr.xml", "//*:EstimatedVehicleJourney"},
	{"SIRI situations", "siri/SituationExchangeAnswer.xml", "//*:PtSituationElement"},
	{"OpenStreetMap ways", "osm/annotated_diff.xml", "//action[*/way]"},
}

func streamFiles() (files []string) {
	for _, s := range streams {
		files = append(files, "feeds/"+s.file)
	}
	return files
}

func records(file, xpath string) (messages [][]byte, err error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	doc, err := codec.Read(bytes.NewReader(data), codec.Options{})
	if err != nil {
		return nil, err
	}
	index, err := indexOf([]string{xpath})
	if err != nil {
		return nil, err
	}
	for _, m := range index.Evaluate(doc) {
		for item := range m.Items(doc) {
			messages = append(messages, item.AppendXML(nil))
		}
	}
	if len(messages) < 2*warmUpMessages {
		return nil, fmt.Errorf("%s has only %d records", file, len(messages))
	}
	return messages[:min(len(messages), streamMessages)], nil
}

// meter passes TCP connections on to an address, and counts both directions.
type meter struct{ atomic.Int64 }

func (m *meter) Write(p []byte) (int, error) {
	m.Add(int64(len(p)))
	return len(p), nil
}

func (m *meter) serve(l net.Listener, to string) {
	for {
		in, err := l.Accept()
		if err != nil {
			return
		}
		out, err := net.Dial("tcp", to)
		if err != nil {
			in.Close()
			continue
		}
		for _, way := range [][2]net.Conn{{in, out}, {out, in}} {
			go func() {
				_, _ = io.Copy(io.MultiWriter(m, way[0]), way[1]) // until either end closes
				way[0].Close()
			}()
		}
	}
}

func (b *bench) stream() error {
	table("Small messages to a `/*` subscriber: bytes a message after the first 20", "stream", "messages", "XML", "zstd -3", "on the wire", "against zstd")
	var ratios []float64
	for _, s := range streams {
		messages, err := records(filepath.Join(b.data, "feeds", s.file), s.record)
		if err != nil {
			return err
		}
		wire, err := b.wireBytes(messages)
		if err != nil {
			return err
		}
		counted, xml, zstd := messages[warmUpMessages:], 0, 0
		for _, m := range counted {
			cmd := exec.Command("zstd", "-3", "-q", "-c", "--no-check", fmt.Sprint("--stream-size=", len(m)))
			cmd.Stdin = bytes.NewReader(m)
			packed, err := cmd.Output()
			if err != nil {
				return err
			}
			xml, zstd = xml+len(m), zstd+len(packed)
		}
		n := len(counted)
		ratios = append(ratios, float64(wire)/float64(zstd))
		row(s.name, fmt.Sprint(n), fmt.Sprint(xml/n), fmt.Sprint(zstd/n), fmt.Sprint(wire/n), fmt.Sprintf("%.2fx", ratios[len(ratios)-1]))
	}
	row("**geometric mean**", "", "", "", "", fmt.Sprintf("**%.2fx**", geometricMean(ratios)))
	return nil
}

// wireBytes counts all TCP payload between a server and one peer, encryption and
// acknowledgements included, once the first messages have passed.
func (b *bench) wireBytes(messages [][]byte) (int, error) {
	n, err := b.network()
	if err != nil {
		return 0, err
	}
	defer n.close()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer l.Close()
	var wire meter
	address := strings.Split(n.Addrs()[0], "/") // "", ip4, host, tcp, port, p2p, ID
	go wire.serve(l, net.JoinHostPort(address[2], address[4]))
	address[4] = fmt.Sprint(l.Addr().(*net.TCPAddr).Port)
	got := newArrivals()
	if err := n.join(peer.Config{Servers: []string{strings.Join(address, "/")}, Handle: got.handle}, "/*"); err != nil {
		return 0, err
	}
	want, err := expect([]string{"/*"}, messages)
	if err == nil {
		_, err = got.oneByOne(n.ctx, n.publish, messages[:warmUpMessages], want)
	}
	if wire.Store(0); err == nil {
		_, err = got.oneByOne(n.ctx, n.publish, messages[warmUpMessages:], want[warmUpMessages:])
	}
	if err == nil && wire.Load() == 0 {
		err = errors.New("the peer went round the meter")
	}
	return int(wire.Load()), err
}
