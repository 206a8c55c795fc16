package wire

import (
	"bufio"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"
)

var update = flag.Bool("update", false, "rewrite the golden file")

// samples has every field of every message.
func samples() []proto.Message { return append(samplesV1(), samplesV2()...) }

func samplesV2() []proto.Message {
	return []proto.Message{
		&Pull{Follow: []*Follow{{Subscription: 5, Slot: 1, Position: 8, Base: &Base{Seq: 7, Digest: []byte("0123456789abcdef"), Limit: 1 << 24}}}},
		&Update{Deleted: &Deleted{Channel: "news", Through: 7, Seqs: []uint64{9, 300}}},
		&Push{Batch: []byte("body"), Proof: []byte("proof")},
		&Request{Body: &Request_Hello{&Hello{Priority: true, Name: "kitchen"}}, RelayedBytes: 5000},
		&Request{Body: &Request_Ack{&Positions{}}, SendRate: 2_500_000, Busy: true},
		&Update{Children: []*Child{{Subscription: 3, Parent: 5, Subtree: 4}}, Ping: &Ping{HeldUp: []uint64{3}}},
		&Request{Body: &Request_Report{&Report{Fault: Fault_FAULT_UNREACHABLE, WasLinked: true}}},
		&Pull{Received: 40_000},
	}
}

func samplesV1() []proto.Message {
	positions := &Positions{Subscriptions: []uint64{uint64(NewID("peer", "news", "/a"))}, Seqs: []uint64{300}}
	ticket, id := &Ticket{Seq: 9, Data: []byte("ticket")}, []byte("0123456789abcdef")
	return []proto.Message{
		&Request{Body: &Request_Hello{&Hello{Invitation: "secret", MaxChildren: 8, Addrs: [][]byte{{4, 127, 0, 0, 1, 6, 0, 80}}, Transient: true}}},
		&Request{Body: &Request_Subscribe{&Subscribe{Channel: "news", OnlyNew: true, NotifyOnly: true, MaxFragment: 20_000, Queries: []*Query{{Xpath: "/n:a", Namespaces: map[string]string{"n": "urn:n"}, Position: new(uint64(0))}}}}},
		&Request{Body: &Request_Unsubscribe{&Unsubscribe{Subscriptions: []uint64{3}}}},
		&Request{Body: &Request_Ack{positions}},
		&Request{Body: &Request_Report{&Report{Parent: []byte("relay"), Fault: Fault_FAULT_GAP, Wanted: positions}}},
		&Request{Body: &Request_Leave{true}},
		&Update{Welcome: &Welcome{PingMillis: 1000, Circuits: true, Cluster: "name"}},
		&Update{Subscribed: &Subscribed{Refusal: "no", Positions: []uint64{7}, Subscriptions: []uint64{3}, Queries: [][]byte{id}}},
		&Update{Children: []*Child{{Subscription: 3, Parent: 5, Peer: []byte("child"), Query: id, Add: [][]byte{id}, Remove: [][]byte{id}}}},
		&Update{Assignments: []*Assignment{{Parent: []byte("relay"), Addrs: [][]byte{{1}}, Since: positions, Depths: []uint32{2}}}},
		&Update{Fetch: positions, Notices: []*Notice{{Subscription: 3, Text: "hint"}}, Released: true, Refusal: "no"},
		&Update{Ping: &Ping{Heads: map[string]uint64{"news": 301, "alerts": 2}, Behind: positions}},
		&Pull{Cancel: []uint64{3}, Follow: []*Follow{{Subscription: 5, Slot: 1, Position: 8, Until: 9, Tickets: true, Ticket: ticket}}},
		&Push{Slot: 1, Header: []byte("header"), Part: []byte("part"), Abort: true, Refused: true, Ticket: ticket},
		&Push{Skip: &Skip{Slots: []uint64{1, 2}, Position: 9, Dropped: true}},
		&SchemaRequest{Channel: "news", Invitation: "secret"},
		&SchemaReply{Bundle: []byte("{}"), Refusal: "no"},
	}
}

func frame(t testing.TB, m proto.Message) []byte {
	near, far := net.Pipe()
	go func() {
		defer near.Close()
		if err := NewConn(near, time.Minute, new(atomic.Int64)).Write(m); err != nil {
			t.Error(err)
		}
	}()
	data, err := io.ReadAll(far)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func read(data []byte, m proto.Message, limit int) error {
	return readFrame(bufio.NewReader(bytes.NewReader(data)), m, limit)
}

func TestGoldenFrames(t *testing.T) {
	checkGoldenFrames(t, "testdata/frames-v1.txt", samplesV1(), false)
	checkGoldenFrames(t, "testdata/frames-v2.txt", samplesV2(), *update)
}

func checkGoldenFrames(t *testing.T, name string, messages []proto.Message, rewrite bool) {
	var got strings.Builder
	for _, m := range messages {
		data, back := frame(t, m), m.ProtoReflect().New().Interface()
		if err := read(data, back, MaxRequest); err != nil || !proto.Equal(m, back) {
			t.Errorf("%v came back as %v, %v", m, back, err)
		}
		fmt.Fprintf(&got, "%s %x\n", m.ProtoReflect().Descriptor().Name(), data)
	}
	if rewrite {
		if err := os.WriteFile(name, []byte(got.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want, err := os.ReadFile(name); err != nil || string(want) != got.String() {
		t.Errorf("the frames differ from %s (%v):\n%s", name, err, &got)
	}
}

func TestSamplesHaveEveryField(t *testing.T) {
	seen := map[protoreflect.FullName]bool{}
	for _, m := range samples() {
		err := protorange.Range(m.ProtoReflect(), func(at protopath.Values) error {
			if field := at.Index(-1).Step.FieldDescriptor(); field != nil {
				seen[field.FullName()] = true
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	for i := range File_wire_proto.Messages().Len() {
		fields := File_wire_proto.Messages().Get(i).Fields()
		for j := range fields.Len() {
			if !seen[fields.Get(j).FullName()] {
				t.Errorf("no golden frame has %s", fields.Get(j).FullName())
			}
		}
	}
}

func TestFrameLength(t *testing.T) {
	large := &Push{Part: bytes.Repeat([]byte("0123456"), 100_000)}
	data, back := frame(t, large), new(Push)
	if err := read(data, back, len(data)); err != nil || !proto.Equal(large, back) {
		t.Errorf("a large frame gives %v", err)
	}
	for _, data := range [][]byte{data, bytes.Repeat([]byte{0x80}, 20)} {
		if err := read(data, back, 1000); !errors.Is(err, ErrMalformed) {
			t.Errorf("a frame over the limit gives %v", err)
		}
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	err := read([]byte{0x80, 0x80, 0x80, 0x80, 0x01, 0}, back, 1<<30)
	runtime.ReadMemStats(&after)
	if spent := after.TotalAlloc - before.TotalAlloc; err == nil || spent > 1<<20 {
		t.Errorf("a mere claim of 256 MiB took %d bytes, and gave %v", spent, err)
	}
}

func TestLimiterHoldsBackAFlood(t *testing.T) {
	start, limiter := time.Now(), NewLimiter()
	if err := limiter.Charge(t.Context(), requestRate/2); err != nil || time.Since(start) < time.Second/5 {
		t.Errorf("half a second's worth passed in %v, %v", time.Since(start), err)
	}
}

func FuzzReadFrame(f *testing.F) {
	for _, m := range samples() {
		f.Add(frame(f, m))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, m := range []proto.Message{new(Request), new(Update), new(Pull), new(Push)} {
			if read(data, m, MaxRequest) != nil {
				continue
			}
			back := m.ProtoReflect().New().Interface()
			if err := read(frame(t, m), back, 8*MaxRequest); err != nil || !proto.Equal(m, back) {
				t.Errorf("%v came back as %v, %v", m, back, err)
			}
		}
	})
}
