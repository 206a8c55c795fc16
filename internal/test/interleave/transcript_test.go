package interleave

import (
	"cmp"
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/twigcast/twigcast/internal/overlay/wire"
)

var update = flag.Bool("update", false, "rewrite the messages in the transcripts")

// TestTranscripts runs the commands in each file of testdata, and compares the messages
// that follow with the file's indented lines. Acknowledgements are left out.
func TestTranscripts(t *testing.T) {
	files, _ := filepath.Glob("testdata/*.txt") // the pattern is valid
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			w := newWorld(t, 1<<30)
			want, err := os.ReadFile(file)
			w.check(err)
			var got strings.Builder
			w.trace = func(from, to string, frame proto.Message) {
				if line := w.describeFrame(from, to, frame); line != "" {
					fmt.Fprintln(&got, "   ", line)
				}
			}
			for line := range strings.Lines(string(want)) {
				if !strings.HasPrefix(line, " ") {
					got.WriteString(line)
					w.command(strings.Fields(line))
				}
			}
			w.checkAllArrived()
			if *update {
				w.check(os.WriteFile(file, []byte(got.String()), 0o644))
			} else if got.String() != string(want) {
				t.Errorf("the transcript is now:\n%s", &got)
			}
		})
	}
}

func (w *world) checkAllArrived() {
	for _, p := range w.peers {
		for _, e := range p.subs {
			if !p.stopped && !e.complete() {
				w.t.Errorf("%s, %s: ends at document %d", e.name, e.query, e.done)
			}
		}
	}
}

func (w *world) command(words []string) {
	if len(words) == 0 || words[0] == "#" {
		return
	}
	number := func(i int) int {
		n, err := strconv.Atoi(words[i])
		w.check(err)
		return n
	}
	named := func() *peer {
		return w.peers[slices.IndexFunc(w.peers, func(p *peer) bool { return p.name == words[1] })]
	}
	switch words[0] {
	case "peer": // NAME protocol N children N
		w.addPeer(words[1], wire.Version(number(3)), number(5))
	case "subscribe": // NAME QUERY after N
		named().subscribe(mustParse(w.t, words[2]), uint64(number(4)))
	case "publish": // XML..., in which … stands for a long text
		for _, xml := range words[1:] {
			doc, err := parseDocument(strings.ReplaceAll(xml, "…", longText), 0)
			w.check(err)
			w.log.documents = append(w.log.documents, doc)
		}
	case "drop": // up to N
		w.log.dropped = uint64(number(3))
	case "pings": // N
		for range number(1) {
			w.tick()
			w.settle()
		}
	case "withhold":
		named().silent = true
	case "leave":
		named().leave()
	case "kill":
		named().kill()
	case "start":
		named().start()
	case "restart-server":
		w.restartServer()
	default:
		w.t.Fatalf("unknown command %q", words)
	}
	w.settle()
}

var longText = func() string {
	r, text := rand.New(rand.NewPCG(1, 1)), ""
	for range 2500 {
		text += fmt.Sprint(r.Uint32(), " ")
	}
	return text
}()

func isDelta(push *wire.Push) bool {
	const deltaMethod = 0x21 // see the comment of package delivery
	_, n := binary.Uvarint(push.Part)
	return n > 0 && n < len(push.Part) && push.Part[n] == deltaMethod
}

// nameOf gives a subscription as its peer and query.
func (w *world) nameOf(id uint64) string {
	for _, p := range w.peers {
		for _, e := range p.subs {
			if uint64(p.idOf(e.query)) == id {
				return p.name + ":" + e.query.String()
			}
		}
	}
	return "one that has ended"
}

// describeFrame returns "" for what is not worth a line.
func (w *world) describeFrame(from, to string, frame proto.Message) string {
	var parts []string
	say := func(format string, args ...any) { parts = append(parts, fmt.Sprintf(format, args...)) }
	each := func(format string, positions *wire.Positions) {
		for id, seq := range positions.All() {
			say(format, w.nameOf(uint64(id)), seq)
		}
	}
	switch m := frame.(type) {
	case *wire.Request:
		for _, q := range m.GetSubscribe().GetQueries() {
			say("subscribe %s after %d", q.Xpath, q.GetPosition())
		}
		each("%s wants %d, but its parent is "+m.GetReport().GetFault().Name(), m.GetReport().GetWanted())
		if m.GetLeave() {
			say("leave")
		}
	case *wire.Update:
		w.describeUpdate(m, say, each)
	case *wire.Pull:
		for _, f := range m.Follow {
			text := fmt.Sprintf("follow %s after %d", w.nameOf(f.Subscription), f.Position)
			switch {
			case f.Ticket != nil:
				text += " with the ticket"
			case f.Until > 0:
				text += fmt.Sprint(" until ", f.Until)
			}
			if f.Base.GetSeq() > 0 {
				text += fmt.Sprint(", holding ", f.Base.Seq)
			}
			say("%s", text)
		}
	case *wire.Push:
		say("%s", describePush(m))
	}
	if len(parts) == 0 {
		return ""
	}
	return fmt.Sprintf("%s → %s: %s", from, to, strings.Join(parts, "; "))
}

func (w *world) describeUpdate(u *wire.Update, say func(string, ...any), each func(string, *wire.Positions)) {
	for _, c := range u.Children {
		switch {
		case c.Parent == 0:
			say("stop serving %s", w.nameOf(c.Subscription))
		case len(c.Peer) > 0:
			say("serve %s", w.nameOf(c.Subscription))
		default:
			say("below %s, %d came and %d went", w.nameOf(c.Subscription), len(c.Add), len(c.Remove))
		}
	}
	for _, a := range u.Assignments {
		each("%s is under "+cmp.Or(string(a.Parent), "the server")+" after %d", a.Since)
	}
	each("%s must fetch up to %d", u.Fetch)
	each("%s is owed %d", u.Ping.GetBehind())
	if u.Released {
		say("released")
	}
}

func describePush(push *wire.Push) string {
	switch {
	case len(push.Proof) > 0:
		return "a batch with a proof"
	case len(push.Batch) > 0:
		return "a batch"
	case len(push.Header) > 0:
		return "a header"
	case isDelta(push):
		return "a delta"
	case len(push.Part) > 0:
		return "a block"
	case push.Ticket != nil:
		return fmt.Sprint("a ticket for ", push.Ticket.Seq)
	case push.Skip.GetDropped():
		return fmt.Sprint("missed up to ", push.Skip.Position)
	case push.Skip != nil:
		return fmt.Sprint("nothing up to ", push.Skip.Position)
	case push.Abort:
		return "abort"
	}
	return "refused"
}
